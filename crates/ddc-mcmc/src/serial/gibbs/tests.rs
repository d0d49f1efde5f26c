//! Geweke's (2004) test. A draw of parameters, latent variables and data from the model is a draw from the
//! posterior given those data, so sweeps must keep the joint distribution. The replications are independent.

use ddc_core::engine::{categorical, truncated_normal};
use ddc_core::{Compiled, Horizon, IndependentNormal, Model, Observation, Panel, Shocks};
use ddc_testkit::Farm;

use super::group::Values;
use super::solver::Solver;
use super::*;
use crate::kernel::StepLength;
use crate::mixture::tests::assert_unchanged;
use crate::serial::student::{Component, StudentMixture};
use crate::{NormalMixture, Prior, SerialSampler};

const PEOPLE: usize = 2;
const PERIODS: usize = 4;

struct Case {
    model: Compiled<usize, usize>,
    shocks: IndependentNormal,
    gibbs: Gibbs,
    /// Whether a move of the ranks proposes from one wide distribution.
    is_global: bool,
}

impl Case {
    fn new(farm: Farm, shocks: IndependentNormal, gibbs: Gibbs) -> Self {
        Self { model: farm.compile().unwrap(), shocks, gibbs, is_global: false }
    }

    fn layout(&self, histories: Vec<Vec<Observation>>) -> Arc<Layout> {
        let panel = Panel::from_histories(&self.model, histories.into_iter().enumerate()).unwrap();
        let normal = NormalMixture::normal;
        let mut prior = Prior::new()
            .parameter("grain", normal(-0.5, 0.7))
            .parameter("fruit", normal(0.0, 0.5))
            .parameter("weather_sd", normal(1.0, 0.5))
            .uniform("weather_rho")
            .dirichlet("change", &[2.0, 3.0]);
        if self.model.persistent_shock_names().len() == 2 {
            prior = prior.uniform("market_rho");
        }
        if !self.gibbs.individuals.is_empty() {
            prior = prior.parameter("grain_sd", normal(0.5, 0.3));
        }
        let sampler = SerialSampler::with_gibbs(&self.model, &panel, self.gibbs.clone())
            .shocks(&self.shocks)
            .free("change")
            .prior(prior);
        let mut layout = Layout::new(sampler.target().unwrap(), &panel, self.gibbs.clone()).unwrap();
        let centre = layout.target.space.start_coordinates().unwrap();
        let wide = Component::new(1.0, centre.clone(), ndarray::Array2::eye(centre.len()) * 0.7);
        layout.proposal = self.is_global.then(|| StudentMixture { components: wide.into_iter().collect() });
        Arc::new(layout)
    }

    /// A chain whose whole state, and whose data, are drawn from the model.
    fn exact_chain(&self, any: &Layout, mut random: Random) -> GibbsChain {
        let (point, limit) = (any.target.space.sample_prior(&mut random), self.shocks.limit());
        let (mut thetas, mut histories, mut shocks, mut values) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for _ in 0..PEOPLE {
            let mut theta = point.theta[..8].to_vec();
            for &(position, spread) in &any.individuals {
                theta[position] += point.theta[spread] * random.sample::<f64, _>(rand_distr::StandardNormal);
            }
            let solved = Solver::new(any, &mut random).unwrap().solve(&any.target, &theta, None).unwrap();
            let (own, mut soil, mut carried, mut history) =
                (solved.primitives().persistent().unwrap(), 1, Vec::new(), Vec::new());
            for period in 0..PERIODS {
                let drawn: Vec<f64> = own
                    .laws()
                    .enumerate()
                    .map(|(k, law)| law.draw(carried.get(k).copied(), &mut random))
                    .collect();
                let mut totals = [0.0; 3];
                solved.write(
                    if self.model.horizon() == Horizon::Infinite { 0 } else { period },
                    soil,
                    &drawn,
                    &mut totals,
                    &mut Vec::new(),
                );
                any.noise.subtract_reference(&mut totals);
                totals
                    .iter_mut()
                    .zip(self.shocks.parameters())
                    .for_each(|(total, sd)| *total += sd * truncated_normal(-limit, limit, &mut random));
                let crop = (0..3).max_by(|&a, &b| totals[a].total_cmp(&totals[b])).unwrap();
                history.push(Observation::new(period as i64, soil, crop));
                carried = (0..drawn.len()).map(|k| own.carried(soil, crop, k, drawn[k])).collect();
                soil = [soil, [(soil + 1).min(2), soil.saturating_sub(1), soil][crop]]
                    [categorical(theta[6..].iter().copied(), &mut random)];
                shocks.extend(drawn);
                values.extend(totals);
            }
            thetas.push(theta);
            histories.push(history);
        }
        let layout = self.layout(histories);
        let mut chain = GibbsChain::at(&layout, point, &thetas, random).unwrap();
        for group in &mut chain.state.groups {
            group.shocks = shocks.drain(..group.shocks.len()).collect();
            group.values = values.drain(..group.values.len()).collect();
            group.update_means(&layout);
        }
        chain.walks.iter_mut().for_each(|walk| walk.length = StepLength::new(3.0));
        chain
    }

    fn assert_joint_distribution(&self, replications: u64) {
        let any = self.layout(vec![vec![Observation::new(0, 0, 0), Observation::new(1, 0, 0)]; PEOPLE]);
        assert_unchanged(
            replications,
            &format!("{:?} under {:?}", self.gibbs, self.shocks.parameters()),
            |random| {
                let mut chain = self.exact_chain(&any, random);
                let before = features(&chain);
                (0..4).for_each(|_| chain.sweep().unwrap());
                chain.draw_values();
                [before, features(&chain)]
            },
        );
    }
}

/// The log density among them ties the parameters to the latent variables and the data.
fn features(chain: &GibbsChain) -> Vec<f64> {
    let (theta, group) = (&chain.state.point.theta, &chain.state.groups[0]);
    let latent = [
        group.theta()[0],
        group.shocks[0],
        group.shocks[group.shocks.len() - 2],
        group.values[1],
        group.values[5],
    ];
    let mut features: Vec<f64> = theta.iter().chain(&latent).flat_map(|&x| [x, x * x]).collect();
    features.extend([
        theta[3] * group.shocks[0] * group.shocks[chain.layout.shocks],
        theta[0] * group.values[1],
        theta[4] * latent[2].abs(),
    ]);
    features.extend([Values::Held, Values::Carried].map(|values| chain.log_density_of(&chain.state, values)));
    features
}

/// Stretches the first shock and its sd together.
struct Stretch;

impl Block for Stretch {
    fn name(&self) -> &str {
        "stretch"
    }

    fn propose(&self, proposal: &mut Proposal<'_>) -> f64 {
        let log_factor = 0.3 * proposal.normal();
        proposal.theta()[4] *= log_factor.exp();
        proposal.shocks().column_mut(0).mapv_inplace(|shock| shock * log_factor.exp());
        log_factor * (1 + proposal.shocks().nrows()) as f64
    }
}

fn cases() -> Vec<Case> {
    let (farm, noise) = (Farm::new(1), |sds: [f64; 3]| IndependentNormal::new(&sds).unwrap());
    let (reference, all) = (noise([0.0, 1.0, 0.8]), noise([0.6, 1.0, 0.8]));
    let (bounded, truncated) = (Farm { bound: 1.8, ..farm }, reference.clone().truncated(2.0).unwrap());
    let ranks =
        Gibbs::new().steps(&[GibbsStep::Ranks, GibbsStep::Ranks, GibbsStep::Ranks, GibbsStep::Shocks]);
    vec![
        Case { is_global: true, ..Case::new(farm, reference.clone(), ranks.clone()) },
        Case { is_global: true, ..Case::new(bounded, all.clone(), ranks) },
        Case::new(farm, reference.clone(), Gibbs::plain()),
        Case::new(farm, reference.clone(), Gibbs::new()),
        Case::new(
            Farm { horizon: Horizon::Finite(PERIODS), ..farm },
            all.clone(),
            Gibbs::new().individual("grain"),
        ),
        Case::new(farm, all, Gibbs::new().steps(&[GibbsStep::Shocks]).block(Stretch)),
        Case::new(bounded, truncated.clone(), Gibbs::plain()),
        Case::new(bounded, truncated, Gibbs::new()),
    ]
}

#[test]
fn the_joint_distribution_of_draws_and_data_is_kept() {
    cases().iter().for_each(|case| case.assert_joint_distribution(400));
}

#[test]
#[ignore = "takes minutes"]
fn the_joint_distribution_is_kept_in_many_replications() {
    cases().iter().for_each(|case| case.assert_joint_distribution(5000));
    let two = Case::new(Farm::new(2), IndependentNormal::new(&[0.0, 1.0, 0.8]).unwrap(), Gibbs::new());
    two.assert_joint_distribution(300);
}
