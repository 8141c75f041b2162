//! From the detector's frame to the particle's, in sasmodels' convention.

/// By rows.
#[derive(Clone, Copy)]
pub struct Rotation([[f64; 3]; 3]);

impl Rotation {
    pub const NONE: Rotation = Rotation([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]);

    /// A right-handed turn about x, y or z.
    fn about(axis: usize, degrees: f64) -> Rotation {
        let ((sine, cosine), mut rows) = (libm::sincos(degrees.to_radians()), [[0.0; 3]; 3]);
        let (next, last) = ((axis + 1) % 3, (axis + 2) % 3);
        rows[axis][axis] = 1.0;
        (rows[next][next], rows[next][last]) = (cosine, -sine);
        (rows[last][next], rows[last][last]) = (sine, cosine);
        Rotation(rows)
    }

    fn times(self, other: Rotation) -> Rotation {
        Rotation(self.0.map(|row| [0, 1, 2].map(|column| (0..3).map(|k| row[k] * other.0[k][column]).sum())))
    }

    /// The mean orientation. The beam is along z.
    pub fn view([theta, phi, psi]: [f64; 3]) -> Rotation {
        Rotation::about(2, phi).times(Rotation::about(1, theta)).times(Rotation::about(2, psi))
    }

    /// After departures from it, which are turns about the particle's own b, a and c axes.
    pub fn jittered(self, [theta, phi, psi]: [f64; 3]) -> Rotation {
        self.times(Rotation::about(0, phi)).times(Rotation::about(1, theta)).times(Rotation::about(2, psi))
    }

    /// The x and y of the particle's a, b and c axes.
    pub fn axes(self) -> [[f64; 2]; 3] {
        [0, 1, 2].map(|axis| [self.0[0][axis], self.0[1][axis]])
    }
}
