//! The named distributions, as formulas. Arguments are in Stan's order.

use serde::{Deserialize, Serialize};

use super::{Graph, Node};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Family {
    Uniform,
    LogUniform,
    Normal,
    LogNormal,
    Cauchy,
    StudentT,
    Exponential,
    Gamma,
    Beta,
    Laplace,
    Weibull,
}

struct Formulas {
    name: &'static str,
    arguments: &'static [&'static str],
    /// What the arguments must satisfy.
    valid: &'static str,
    /// The terms of the log density that hold `x`.
    kernel: &'static str,
    /// The terms that do not.
    normaliser: &'static str,
}

impl Family {
    pub const ALL: [Family; 11] = {
        use Family::*;
        [Uniform, LogUniform, Normal, LogNormal, Cauchy, StudentT, Exponential, Gamma, Beta, Laplace, Weibull]
    };

    fn formulas(self) -> Formulas {
        match self {
            Family::Uniform => Formulas {
                name: "uniform",
                arguments: &["low", "high"],
                valid: "low < high",
                kernel: "where(low <= x <= high, 0, -inf)",
                normaliser: "-log(high - low)",
            },
            Family::LogUniform => Formulas {
                name: "loguniform",
                arguments: &["low", "high"],
                valid: "0 < low < high",
                kernel: "where(low <= x <= high, -log(x), -inf)",
                normaliser: "-log(log(high) - log(low))",
            },
            Family::Normal => Formulas {
                name: "normal",
                arguments: &["mu", "sigma"],
                valid: "sigma > 0",
                kernel: "-0.5 * ((x - mu)/sigma)^2",
                normaliser: "-log(sigma) - 0.5*log(2*pi)",
            },
            Family::LogNormal => Formulas {
                name: "lognormal",
                arguments: &["mu", "sigma"],
                valid: "sigma > 0",
                kernel: "where(x <= 0, -inf, -log(x) - 0.5 * ((log(x) - mu)/sigma)^2)",
                normaliser: "-log(sigma) - 0.5*log(2*pi)",
            },
            Family::Cauchy => Formulas {
                name: "cauchy",
                arguments: &["mu", "sigma"],
                valid: "sigma > 0",
                kernel: "-log1p(((x - mu)/sigma)^2)",
                normaliser: "-log(pi * sigma)",
            },
            Family::StudentT => Formulas {
                name: "student_t",
                arguments: &["nu", "mu", "sigma"],
                valid: "nu > 0 and sigma > 0",
                kernel: "-(nu + 1)/2 * log1p(((x - mu)/sigma)^2 / nu)",
                normaliser: "lgamma((nu + 1)/2) - lgamma(nu/2) - 0.5*log(nu*pi) - log(sigma)",
            },
            Family::Exponential => Formulas {
                name: "exponential",
                arguments: &["rate"],
                valid: "rate > 0",
                kernel: "where(x < 0, -inf, -rate*x)",
                normaliser: "log(rate)",
            },
            Family::Gamma => Formulas {
                name: "gamma",
                arguments: &["shape", "rate"],
                valid: "shape > 0 and rate > 0",
                kernel: "where(x < 0, -inf, where(shape == 1 and x == 0, 0, (shape - 1)*log(x)) - rate*x)",
                normaliser: "shape*log(rate) - lgamma(shape)",
            },
            Family::Beta => Formulas {
                name: "beta",
                arguments: &["a", "b"],
                valid: "a > 0 and b > 0",
                kernel: "where(x < 0 or x > 1, -inf, where(a == 1 and x == 0, 0, (a - 1)*log(x)) \
                         + where(b == 1 and x == 1, 0, (b - 1)*log1p(-x)))",
                normaliser: "lgamma(a + b) - lgamma(a) - lgamma(b)",
            },
            Family::Laplace => Formulas {
                name: "laplace",
                arguments: &["mu", "sigma"],
                valid: "sigma > 0",
                kernel: "-abs(x - mu)/sigma",
                normaliser: "-log(2*sigma)",
            },
            Family::Weibull => Formulas {
                name: "weibull",
                arguments: &["shape", "scale"],
                valid: "shape > 0 and scale > 0",
                kernel: "where(x < 0, -inf, where(shape == 1 and x == 0, 0, (shape - 1)*log(x/scale)) \
                         - (x/scale)^shape)",
                normaliser: "log(shape/scale)",
            },
        }
    }

    pub fn named(name: &str) -> Option<Family> {
        Family::ALL.into_iter().find(|family| family.name() == name)
    }

    pub fn name(self) -> &'static str {
        self.formulas().name
    }

    pub fn arguments(self) -> &'static [&'static str] {
        self.formulas().arguments
    }

    /// What the arguments must satisfy, as an expression.
    pub fn requirement(self) -> &'static str {
        self.formulas().valid
    }

    fn build(self, graph: &mut Graph, text: &'static str, x: Option<Node>, values: &[Node]) -> Node {
        let arguments = self.arguments().iter().copied().zip(values.iter().copied());
        let names: Vec<(&str, Node)> = arguments.chain(x.map(|x| ("x", x))).collect();
        graph.formula(text, &names)
    }

    pub fn is_valid(self, graph: &mut Graph, arguments: &[Node]) -> Node {
        self.build(graph, self.requirement(), None, arguments)
    }

    pub fn kernel(self, graph: &mut Graph, x: Node, arguments: &[Node]) -> Node {
        self.build(graph, self.formulas().kernel, Some(x), arguments)
    }

    pub fn normaliser(self, graph: &mut Graph, arguments: &[Node]) -> Node {
        self.build(graph, self.formulas().normaliser, None, arguments)
    }

    /// A number that rises as the logarithm of one over the width, when the arguments squeeze the density.
    pub fn concentration(self, graph: &mut Graph, arguments: &[Node]) -> Node {
        use Family::*;
        let text = match self {
            Normal | LogNormal | Cauchy | StudentT | Laplace => "-log(sigma)",
            Uniform | LogUniform => "-log(high - low)",
            Exponential => "log(rate)",
            Gamma => "log(rate) - 0.5*log(shape)",
            Beta => "0.5*log(a + b)",
            Weibull => "log(shape/scale)",
        };
        self.build(graph, text, None, arguments)
    }

    /// The normalised log density; NaN where the arguments are not valid.
    pub fn log_density(self, graph: &mut Graph, x: Node, arguments: &[Node]) -> Node {
        let kernel = self.kernel(graph, x, arguments);
        let (normaliser, valid) = (self.normaliser(graph, arguments), self.is_valid(graph, arguments));
        let nan = graph.constant(f64::NAN);
        let normaliser = graph.select(valid, normaliser, nan);
        graph.add(kernel, normaliser)
    }
}
