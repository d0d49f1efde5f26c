//! A small tree with every feature, and its formulas written out by hand.

use ddc_core::Parameters;
use ddc_tree::{Tree, TreeBuilder};

/// From `school` a person can stop, learn a trade or go to college, and from `college` drop out or graduate.
/// A trade leads on to a `shop`, for sure. With `three_ways` false there is no trade.
pub fn builder(three_ways: bool) -> TreeBuilder {
    let tree = Tree::builder("school")
        .factors(&["skill"])
        .measurement("test", &["skill"])
        .measurement("grades", &["wealth", "skill"])
        .earnings("school", &[])
        .earnings("stop", &["demand", "skill"])
        .earnings("drop", &["skill"])
        .earnings("degree", &["demand", "skill"])
        .costly_exit("college", "degree", 0.8, &["wealth", "skill"])
        .free_exit("college", "drop", 0.9)
        .free_exit("school", "stop", 0.95)
        .costly_exit("school", "college", 0.85, &["wealth"]);
    if three_ways {
        tree.costly_exit("school", "trade", 0.9, &["skill"])
            .free_exit("trade", "shop", 0.7)
            .earnings("shop", &["demand"])
    } else {
        tree
    }
}

pub fn truth(tree: &Tree) -> Parameters {
    let (mut truth, equations): (_, [(&str, &[f64]); 10]) = (
        tree.parameters().clone(),
        [
            ("test", &[0.1, 0.9, 0.6]),
            ("grades", &[0.0, 0.3, 0.7, 0.5]),
            ("earnings_school", &[0.5, 0.2]),
            ("earnings_stop", &[4.0, 0.2, 0.3, 0.5]),
            ("earnings_drop", &[5.0, 0.4, 0.6]),
            ("earnings_degree", &[7.0, 0.8, 0.7, 0.9]),
            ("earnings_shop", &[6.5, -0.4, 0.7]),
            ("cost_college", &[0.8, -0.4, 0.9]),
            ("cost_degree", &[1.2, -0.3, -0.3, 1.1]),
            ("cost_trade", &[0.5, 0.2, 0.6]),
        ],
    );
    for (equation, values) in equations {
        let own = tree.parameters().iter().filter(|own| own.name().starts_with(&format!("{equation}.")));
        own.zip(values).for_each(|(own, &value)| truth.set(own.name(), value).unwrap());
    }
    truth
}
