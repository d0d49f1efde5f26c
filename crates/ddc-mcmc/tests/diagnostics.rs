//! The diagnostics against ArviZ, and Geweke's statistic against its distribution.

use ddc_mcmc::diagnostics::Chains;
use ddc_testkit::{assert_close, assert_mean, message, rows};

/// Autoregressive chains, as `reference/make_arviz.py` builds them. A spread sets them apart, and a step makes ties.
fn chains(count: usize, length: usize, persistence: f64, spread: f64, step: f64) -> Vec<Vec<f64>> {
    let mut state = 1u64;
    let mut chain = |chain: usize| {
        let (mut x, apart) = (0.0, spread * chain as f64);
        let draw = |_| {
            state = state * 48271 % 2147483647;
            x = persistence * x + (state as f64 / 2147483647.0 - 0.5);
            let draw = x * (1.0 + apart) + apart;
            if step > 0.0 { (draw / step).floor() } else { draw }
        };
        (0..length).map(draw).collect()
    };
    (0..count).map(&mut chain).collect()
}

#[test]
fn they_match_arviz() {
    let reference: serde_json::Value = serde_json::from_str(include_str!("reference/arviz.json")).unwrap();
    for row in rows(&reference["rows"]) {
        let chains = Chains::new(&chains(row[0] as usize, row[1] as usize, row[2], row[3], row[4])).unwrap();
        let (low, high) = chains.hpd(0.95);
        let got = [chains.r_hat(), chains.ess_bulk(), chains.ess_tail(), chains.mean_error(), low, high];
        assert_close(&got, &row[5..], 1e-9, &format!("{row:?}"));
    }
}

#[test]
fn gewekes_statistic_is_standard_normal_unless_the_start_shows() {
    let mut all = chains(800, 2000, 0.6, 0.0, 0.0);
    let statistics: Vec<f64> = all.chunks(2).map(|pair| Chains::new(pair).unwrap().geweke()).collect();
    assert_mean(statistics.iter().copied(), 0.0, "mean");
    assert_mean(statistics.iter().map(|z| z * z), 1.0, "variance");
    all[0][..200].iter_mut().for_each(|draw| *draw += 0.5);
    assert!(Chains::new(&all[..1]).unwrap().geweke() > 5.0);
}

#[test]
fn unfit_draws_are_refused() {
    assert!(message(Chains::new(&[vec![0.0; 10], vec![0.0; 9]])).contains("equally long"));
    assert!(message(Chains::new(&[[f64::NAN; 10]])).contains("not finite"));
}
