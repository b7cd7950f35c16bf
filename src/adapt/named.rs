//! Strategies by name: `RULE[:PARAMETER][+ESTIMATOR][+MARKER[:FRACTION]]`.

use super::Strategy;
use crate::estimate::{Estimate, Postprocess, RecoveredGradient, Residual};
use crate::mark::{Dorfler, FixedFraction, Maximum};
use crate::mesh::CellId;
use crate::refine::CoefficientRate;
use crate::refine::classical::{
    CoefficientDecay, OnlyH, OnlyP, Prediction, ReferenceSolution, SingularPoints, TypeParameter,
};
use crate::{Error, Result};

/// The names that [`Strategy::named`] knows, each with one line on what it does.
pub const STRATEGIES: &[(&str, &str)] = &[
    ("legendre", "residual indicators say where, Legendre postprocessing says how (the default)"),
    ("superconvergence", "the gradient at Gauss points says where, the fall of coefficients how"),
    ("uniform-h", "halves every cell"),
    ("uniform-p", "raises the degree of every cell"),
    ("adaptive-h", "halves the marked cells"),
    ("adaptive-p", "raises the degree of the marked cells"),
    ("decay", "raises where the Legendre coefficients decay at a rate above 1, or decay:RATE"),
    (
        "prediction",
        "raises where the error is as Melenk and Wohlmuth predict for a smooth function",
    ),
    (
        "type-parameter",
        "raises where the last degree cut the error to 0.2, or type-parameter:RATIO",
    ),
    ("singular-points", "splits at corners and junctions, or at singular-points:X,Y:X,Y"),
    ("reference", "solves on a finer mesh, and takes the candidate that gains most per unknown"),
    ("none", "solves once and estimates nothing"),
];

/// The estimators that may follow a strategy's name after a `+`.
pub const ESTIMATORS: &[(&str, &str)] = &[
    ("postprocess", "the distance from a solution that is corrected by three more degrees"),
    ("residual", "weighted residuals and jumps of the flux; right only up to a factor"),
    ("recovered", "the gradient as recovered from Gauss points"),
];

/// The markers that may follow a strategy's name after a `+`.
pub const MARKERS: &[(&str, &str)] = &[
    ("dorfler", "the fewest cells with 0.8 of the squared indicators, or dorfler:FRACTION"),
    ("maximum", "the cells with at least 0.5 of the largest indicator, or maximum:FRACTION"),
    ("fraction", "the 0.3 of the cells with the largest indicators, or fraction:FRACTION"),
    ("all", "every cell"),
];

/// The bulk that the classical rules mark.
const BULK: f64 = 0.8;

impl<const D: usize> Strategy<D> {
    /// One of [`STRATEGIES`]. After a `+` each, one of [`ESTIMATORS`] and one of [`MARKERS`] may
    /// replace its own; parameters follow a colon.
    ///
    /// ```
    /// let strategy = hpadapt::Strategy::<2>::named("decay:1.5+residual+maximum:0.5")?;
    /// # Ok::<(), hpadapt::Error>(())
    /// ```
    #[inline(never)]
    pub fn named(name: &str) -> Result<Self> {
        let (rule, rest) = name.split_once('+').map_or((name, None), |(a, b)| (a, Some(b)));
        let mut strategy = Self::new(name).with_rule(Part::new(rule))?;
        let mut replaced = Vec::new();
        for part in rest.into_iter().flat_map(|rest| rest.split('+')).map(Part::new) {
            let is_estimator = ESTIMATORS.iter().any(|known| known.0 == part.word);
            if strategy.stages.is_none() {
                return Err(Error::out_of_range("strategy", name, "`none` alone"));
            }
            strategy = strategy.with_stage(part)?;
            if replaced.contains(&is_estimator) {
                let expected = "a name with at most one estimator and one marker";
                return Err(Error::out_of_range("strategy", name, expected));
            }
            replaced.push(is_estimator);
        }
        Ok(strategy)
    }

    fn with_rule(self, part: Part) -> Result<Self> {
        let bulk = Dorfler::new(BULK)?;
        let strategy = match part.word {
            "decay" => {
                let rule = part.number()?.map(CoefficientDecay::new).unwrap_or_default();
                return Ok(self.marker(bulk).refiner(rule));
            }
            "type-parameter" => {
                let rule = part.number()?.map(TypeParameter::new).unwrap_or_default();
                return Ok(self.marker(bulk).refiner(rule));
            }
            "singular-points" => {
                let rule = part.points()?.map(SingularPoints::at).unwrap_or_default();
                return Ok(self.marker(bulk).refiner(rule));
            }
            "legendre" => self,
            "superconvergence" => self
                .estimator(RecoveredGradient::new())
                .marker(Dorfler::new(0.9)?)
                .refiner(CoefficientRate::new()),
            "uniform-h" => self.marker(every_cell).refiner(OnlyH),
            "uniform-p" => self.marker(every_cell).refiner(OnlyP),
            "adaptive-h" => self.marker(bulk).refiner(OnlyH),
            "adaptive-p" => self.marker(bulk).refiner(OnlyP),
            "prediction" => self.marker(bulk).refiner(Prediction),
            "reference" => self.marker(Maximum::new(0.3)?).refiner(ReferenceSolution::default()),
            "none" => self.without_stages(),
            word => return Err(Error::out_of_range("strategy", word, one_of(&[STRATEGIES]))),
        };
        part.bare().map(|()| strategy)
    }

    fn with_stage(self, part: Part) -> Result<Self> {
        Ok(match part.word {
            "postprocess" => part.bare().map(|()| self.estimator(Postprocess::new()))?,
            "residual" => part.bare().map(|()| self.estimator(Residual::new()))?,
            "recovered" => part.bare().map(|()| self.estimator(RecoveredGradient::new()))?,
            "dorfler" => self.marker(Dorfler::new(part.number()?.unwrap_or(BULK))?),
            "maximum" => self.marker(Maximum::new(part.number()?.unwrap_or(0.5))?),
            "fraction" => self.marker(FixedFraction::new(part.number()?.unwrap_or(0.3))?),
            "all" => part.bare().map(|()| self.marker(every_cell))?,
            word => {
                let expected = one_of(&[ESTIMATORS, MARKERS]);
                return Err(Error::out_of_range("the estimator or marker", word, expected));
            }
        })
    }
}

fn every_cell<const D: usize>(estimate: &Estimate<D>) -> Vec<CellId> {
    estimate.indicators().map(|cell| cell.0).collect()
}

fn one_of(tables: &[&[(&str, &str)]]) -> String {
    let names: Vec<_> = tables.iter().copied().flatten().map(|entry| entry.0).collect();
    format!("one of {}", names.join(", "))
}

/// What stands between two `+`: a word, and what follows its colon.
#[derive(Clone, Copy)]
struct Part<'a> {
    word: &'a str,
    parameter: Option<&'a str>,
}

impl<'a> Part<'a> {
    fn new(text: &'a str) -> Self {
        let (word, parameter) = text.split_once(':').map_or((text, None), |(a, b)| (a, Some(b)));
        Self { word: word.trim(), parameter }
    }

    fn refuse(self, expected: &str) -> Error {
        let (parameter, word) = (self.parameter.unwrap_or_default(), self.word);
        Error::out_of_range(
            "the strategy's parameter",
            parameter,
            format!("{expected} for `{word}`"),
        )
    }

    fn bare(self) -> Result<()> {
        self.parameter.map_or(Ok(()), |_| Err(self.refuse("left out")))
    }

    fn number(self) -> Result<Option<f64>> {
        let number = |text| finite(text).filter(|&x| x >= 0.0);
        let number = |text| number(text).ok_or_else(|| self.refuse("a number from 0 up"));
        self.parameter.map(number).transpose()
    }

    fn points<const D: usize>(self) -> Result<Option<Vec<[f64; D]>>> {
        let point =
            |text: &str| text.split(',').map(finite).collect::<Option<Vec<_>>>()?.try_into().ok();
        let expected =
            format!("points such as {}, with colons between them,", ["0.5"; D].join(","));
        let points = |text: &str| text.split(':').map(point).collect::<Option<_>>();
        self.parameter.map(|text| points(text).ok_or_else(|| self.refuse(&expected))).transpose()
    }
}

fn finite(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|number: &f64| number.is_finite())
}
