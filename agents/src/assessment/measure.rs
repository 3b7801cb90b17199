//! An estimate with its sampling error, in a form that lets the errors which two estimates share cancel.

#[derive(Clone, Default)]
pub struct Measure {
    pub estimate: f64,
    /// What each independent source adds to its error. Their squares sum to its variance.
    pub errors: Vec<f64>,
}

impl Measure {
    pub fn standard_error(&self) -> f64 {
        self.errors.iter().map(|error| error * error).sum::<f64>().sqrt()
    }

    /// The estimate, drawn towards 0 by the share of its square that is noise (James and Stein 1961).
    pub fn shrunk(&self) -> f64 {
        self.estimate * (1.0 - (self.standard_error() / self.estimate).powi(2)).max(0.0)
    }

    /// The difference from an `other` that has the same sources of error.
    pub fn minus(&self, other: &Self) -> Self {
        let errors = self.errors.iter().zip(&other.errors).map(|(own, other)| own - other).collect();
        Self { estimate: self.estimate - other.estimate, errors }
    }

    /// The mean of two that are independent.
    pub fn mean(first: &Self, second: &Self) -> Self {
        let errors = first.errors.iter().chain(&second.errors).map(|error| error / 2.0).collect();
        Self { estimate: (first.estimate + second.estimate) / 2.0, errors }
    }
}
