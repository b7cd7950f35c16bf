//! The primitive operations, and their meaning on single numbers.
//!
//! A test is 1 when true, 0 when false, and NaN when an operand is NaN.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Unary {
    Neg,
    Abs,
    Sign,
    Floor,
    Sqrt,
    Exp,
    Log,
    Log10,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Sech,
    Erf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Binary {
    Add,
    Sub,
    Mul,
    /// A product that is zero when either factor is, even if the other is infinite or NaN.
    /// It is the product of the chain rule, and the `and` of two tests.
    Gate,
    Div,
    Pow,
    Atan2,
    Hypot,
    Min,
    Max,
    Less,
    LessEqual,
    Equal,
    /// The test `|a| > DWARFING · (1 + |b|)`, never NaN.
    Dwarfs,
}

/// A ratio near overflow, with room left for the factors that derivatives bring.
pub(super) const DWARFING: f64 = 1e250;

impl Unary {
    pub(super) fn apply(self, a: f64) -> f64 {
        match self {
            Self::Neg => -a,
            Self::Abs => a.abs(),
            Self::Sign if a == 0.0 => 0.0,
            Self::Sign => a.signum(),
            Self::Floor => a.floor(),
            Self::Sqrt => a.sqrt(),
            Self::Exp => a.exp(),
            Self::Log => a.ln(),
            Self::Log10 => a.log10(),
            Self::Sin => a.sin(),
            Self::Cos => a.cos(),
            Self::Tan => a.tan(),
            Self::Asin => a.asin(),
            Self::Acos => a.acos(),
            Self::Atan => a.atan(),
            Self::Sinh => a.sinh(),
            Self::Cosh => a.cosh(),
            Self::Tanh => a.tanh(),
            Self::Sech => a.cosh().recip(),
            Self::Erf => libm::erf(a),
        }
    }
}

impl Binary {
    pub(super) fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Gate if a == 0.0 || b == 0.0 => 0.0,
            Self::Mul | Self::Gate => a * b,
            Self::Div => a / b,
            Self::Dwarfs => f64::from(a.abs() > DWARFING * (1.0 + b.abs())),
            _ if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Pow if b == 2.0 => a * a,
            Self::Pow => a.powf(b),
            // Adding zero clears the sign of −0, which would otherwise pick the side of the cut.
            Self::Atan2 => (a + 0.0).atan2(b + 0.0),
            Self::Hypot => a.hypot(b),
            Self::Min => a.min(b),
            Self::Max => a.max(b),
            Self::Less => f64::from(a < b),
            Self::LessEqual => f64::from(a <= b),
            Self::Equal => f64::from(a == b),
        }
    }
}

/// `if(test, yes, no)`.
pub(super) fn select(test: f64, yes: f64, no: f64) -> f64 {
    if test.is_nan() {
        f64::NAN
    } else if test == 0.0 {
        no
    } else {
        yes
    }
}
