//! Many factors, on sparse grids and Sobol points.

use ddc_math::special::log_normal_cdf;
use ddc_testkit::many_factors;
use ddc_tree::Quadrature;

use crate::*;

#[test]
fn a_probit_in_many_factors_has_its_closed_form() {
    let names = ["a", "b", "c", "d", "e", "f", "g", "h", "i", "j"];
    for (count, index, size) in
        [(4, 0.5, 0.5), (7, -1.0, 1.0), (10, 1.0, 0.3), (10, -30.0, 0.5), (10, -0.5, 2.0), (6, 1.0, 30.0)]
    {
        let tree = Tree::builder("S").factors(&names[..count]).free_exit("S", "Z", 1.0).costly_exit(
            "S",
            "Q",
            1.0,
            &names[..count],
        );
        let mut people = People::builder(&tree.build().unwrap());
        people.push(0, "Q", &[]).unwrap();
        let people = people.build().unwrap();
        let length = (1..=count).map(|k| (k * k) as f64).sum::<f64>().sqrt();
        let theta: Vec<f64> = [-index]
            .into_iter()
            .chain((1..=count).map(|k| size * k as f64 / length))
            .chain([1.0; 3])
            .collect();
        let wanted = log_normal_cdf(index / f64::hypot(1.0, size));
        for family in [Quadrature::Sparse, Quadrature::Sobol] {
            let got = TreeLikelihood::new(&people).quadrature(family).evaluate(&theta).unwrap();
            let error = (got.log_likelihood - wanted).abs();
            let allowed =
                if family == Quadrature::Sparse && size < 2.0 { 2e-5 } else { 1e-3 } * wanted.abs().max(1.0);
            assert!(
                error < allowed && error < 30.0 * got.error + 1e-12,
                "{count} factors of {size}, {family:?}: {error}, {got:?}"
            );
        }
    }
}

#[test]
fn sparse_grids_agree_with_products_also_in_the_gradient() {
    let (tree, truth) = many_factors(4);
    let people = Cohort::new(&tree, 24).simulate(&truth.values()).unwrap();
    let [sparse, product] = [Quadrature::Sparse, Quadrature::Hermite]
        .map(|family| TreeLikelihood::new(&people).quadrature(family).evaluate(&truth.values()).unwrap());
    assert_close(&sparse.by_person, &product.by_person, 1e-5, "log likelihoods");
    assert_close(&sparse.gradient, &product.gradient, 1e-3, "gradient");
    assert!(sparse.nodes < 0.1 * product.nodes, "{} and {}", sparse.nodes, product.nodes);
}

#[test]
fn ten_factors_take_few_nodes_and_six_are_recovered() {
    let (tree, truth) = many_factors(10);
    let people = Cohort::new(&tree, 70).simulate(&truth.values()).unwrap();
    let on = |threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| TreeLikelihood::new(&people).evaluate(&truth.values()).unwrap())
    };
    let alone = on(1);
    assert!(
        alone == on(3) && alone.nodes < 1000.0 && alone.error < 70e-5,
        "{} nodes, {}",
        alone.nodes,
        alone.error
    );

    let (tree, truth) = many_factors(6);
    assert_recovers(
        &TreeMl::new(&Cohort::new(&tree, 1500).simulate(&truth.values()).unwrap()).run().unwrap(),
        &truth,
    );
}

#[test]
fn a_fit_on_sparse_grids_is_that_on_products() {
    let (tree, truth) = many_factors(3);
    let people = Cohort::new(&tree, 800).simulate(&truth.values()).unwrap();
    let [sparse, product] = [Quadrature::Sparse, Quadrature::Hermite]
        .map(|family| TreeMl::new(&people).quadrature(family).run().unwrap());
    assert!(ddc_testkit::distance(&sparse, &product) < 0.002, "{}", ddc_testkit::distance(&sparse, &product));
    let errors = |fit: &Fit| {
        fit.estimates().iter().map(|estimate| estimate.std_error.unwrap().ln()).collect::<Vec<_>>()
    };
    assert_close(&errors(&sparse), &errors(&product), 0.003, "log standard errors");
}
