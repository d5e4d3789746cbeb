//! The list of the problems.

macro_rules! problems {
    ($($Variant:ident $name:literal $dimension:literal,)*) => {
        /// One of the 35 problems of Moré, Garbow and Hillstrom.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        #[non_exhaustive]
        pub enum Mgh {
            $(#[doc = concat!("`", $name, "`, with n = ", $dimension, ".")] $Variant,)*
        }

        impl Mgh {
            /// All of them, in the paper's order.
            pub const ALL: [Self; 35] = [$(Self::$Variant),*];

            /// The name, in snake case.
            pub fn name(self) -> &'static str {
                match self { $(Self::$Variant => $name,)* }
            }

            /// The standard number of variables.
            pub fn dimension(self) -> usize {
                match self { $(Self::$Variant => $dimension,)* }
            }
        }
    };
}

problems! {
    Rosenbrock "rosenbrock" 2,
    FreudensteinRoth "freudenstein_roth" 2,
    PowellBadlyScaled "powell_badly_scaled" 2,
    BrownBadlyScaled "brown_badly_scaled" 2,
    Beale "beale" 2,
    JennrichSampson "jennrich_sampson" 2,
    HelicalValley "helical_valley" 3,
    Bard "bard" 3,
    Gaussian "gaussian" 3,
    Meyer "meyer" 3,
    Gulf "gulf" 3,
    Box3d "box_3d" 3,
    PowellSingular "powell_singular" 4,
    Wood "wood" 4,
    KowalikOsborne "kowalik_osborne" 4,
    BrownDennis "brown_dennis" 4,
    Osborne1 "osborne1" 5,
    BiggsExp6 "biggs_exp6" 6,
    Osborne2 "osborne2" 11,
    Watson "watson" 6,
    ExtendedRosenbrock "extended_rosenbrock" 10,
    ExtendedPowell "extended_powell" 12,
    Penalty1 "penalty1" 4,
    Penalty2 "penalty2" 4,
    VariablyDimensioned "variably_dimensioned" 10,
    Trigonometric "trigonometric" 10,
    BrownAlmostLinear "brown_almost_linear" 40,
    DiscreteBoundaryValue "discrete_boundary_value" 10,
    DiscreteIntegral "discrete_integral" 10,
    BroydenTridiagonal "broyden_tridiagonal" 10,
    BroydenBanded "broyden_banded" 10,
    LinearFullRank "linear_full_rank" 10,
    LinearRank1 "linear_rank1" 10,
    LinearRank1ZeroEdges "linear_rank1_zero_edges" 10,
    Chebyquad "chebyquad" 8,
}
