//! The list of the regressions, with the authors of each one's data.

/// One of the 27 nonlinear regressions of the Statistical Reference Datasets of the US National
/// Institute of Standards and Technology (NIST).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Nist {
    /// Bennett, Swartzendruber and Brown (1994): the magnetisation of a superconductor.
    Bennett5,
    /// Box, Hunter and Hunter (1978): biochemical oxygen demand.
    BoxBod,
    /// Chwirut: the ultrasonic response of a reference block.
    Chwirut1,
    /// Chwirut: the ultrasonic response of a reference block.
    Chwirut2,
    /// Daniel and Wood (1980): the energy that a lamp radiates.
    DanWood,
    /// Eckerle: transmittance near an interference peak.
    Eckerle4,
    /// Kahaner, Moler and Nash (1989): air pressure across the Pacific.
    Enso,
    /// Rust (1996): two peaks on a decay, generated.
    Gauss1,
    /// Rust (1996): two peaks on a decay, generated.
    Gauss2,
    /// Rust (1996): two peaks on a decay, generated.
    Gauss3,
    /// Hahn: the thermal expansion of copper.
    Hahn1,
    /// Kirby: line widths under an electron microscope.
    Kirby2,
    /// Lanczos (1956): three decays, generated.
    Lanczos1,
    /// Lanczos (1956): three decays, generated.
    Lanczos2,
    /// Lanczos (1956): three decays, generated.
    Lanczos3,
    /// Kowalik and Osborne (1978): a rational function.
    Mgh09,
    /// Meyer (1970): an exponential of a reciprocal.
    Mgh10,
    /// Osborne (1972): two decays and a constant.
    Mgh17,
    /// Misra (1978): monomolecular adsorption.
    Misra1a,
    /// Misra (1978): monomolecular adsorption.
    Misra1b,
    /// Misra (1978): monomolecular adsorption.
    Misra1c,
    /// Misra (1978): monomolecular adsorption.
    Misra1d,
    /// Nelson (1981): the breakdown strength of insulation, by time and temperature.
    Nelson,
    /// Ratkowsky (1983): the yield of a pasture.
    Rat42,
    /// Ratkowsky (1983): the weight of onion bulbs.
    Rat43,
    /// Roszman: quantum defects.
    Roszman1,
    /// Thurber: the mobility of electrons in a semiconductor.
    Thurber,
}

impl Nist {
    /// All of them, by name.
    pub const ALL: [Self; 27] = [
        Self::Bennett5,
        Self::BoxBod,
        Self::Chwirut1,
        Self::Chwirut2,
        Self::DanWood,
        Self::Eckerle4,
        Self::Enso,
        Self::Gauss1,
        Self::Gauss2,
        Self::Gauss3,
        Self::Hahn1,
        Self::Kirby2,
        Self::Lanczos1,
        Self::Lanczos2,
        Self::Lanczos3,
        Self::Mgh09,
        Self::Mgh10,
        Self::Mgh17,
        Self::Misra1a,
        Self::Misra1b,
        Self::Misra1c,
        Self::Misra1d,
        Self::Nelson,
        Self::Rat42,
        Self::Rat43,
        Self::Roszman1,
        Self::Thurber,
    ];

    /// The name, as NIST spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bennett5 => "Bennett5",
            Self::BoxBod => "BoxBOD",
            Self::Chwirut1 => "Chwirut1",
            Self::Chwirut2 => "Chwirut2",
            Self::DanWood => "DanWood",
            Self::Eckerle4 => "Eckerle4",
            Self::Enso => "ENSO",
            Self::Gauss1 => "Gauss1",
            Self::Gauss2 => "Gauss2",
            Self::Gauss3 => "Gauss3",
            Self::Hahn1 => "Hahn1",
            Self::Kirby2 => "Kirby2",
            Self::Lanczos1 => "Lanczos1",
            Self::Lanczos2 => "Lanczos2",
            Self::Lanczos3 => "Lanczos3",
            Self::Mgh09 => "MGH09",
            Self::Mgh10 => "MGH10",
            Self::Mgh17 => "MGH17",
            Self::Misra1a => "Misra1a",
            Self::Misra1b => "Misra1b",
            Self::Misra1c => "Misra1c",
            Self::Misra1d => "Misra1d",
            Self::Nelson => "Nelson",
            Self::Rat42 => "Rat42",
            Self::Rat43 => "Rat43",
            Self::Roszman1 => "Roszman1",
            Self::Thurber => "Thurber",
        }
    }
}
