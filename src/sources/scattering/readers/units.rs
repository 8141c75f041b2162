//! Units of length, as instruments and people spell them.

/// Lower case, and without the marks of powers: "nm^{-1}" and "nm⁻¹" are both "nm-1".
pub fn plain(text: &str) -> String {
    let letter = |letter: char| match letter {
        '^' | '{' | '}' | '$' | '*' | '\\' => None,
        'å' => Some('a'),
        'ö' => Some('o'),
        'µ' | 'μ' => Some('u'),
        '⁻' | '−' | '–' => Some('-'),
        '¹' => Some('1'),
        '²' => Some('2'),
        _ => Some(letter),
    };
    // East Asian keyboards give the wide forms of brackets and letters.
    let narrow = |wide: char| match wide {
        '！'..='～' => char::from_u32(u32::from(wide) - 0xfee0).unwrap_or(wide),
        _ => wide,
    };
    let text: String = text.to_lowercase().chars().map(narrow).filter_map(letter).collect();
    text.replace("(-1)", "-1").replace(" / ", "/").replace("inverse ", "1/")
}

/// How many Ang it is.
pub fn length(unit: &str) -> Option<f64> {
    Some(match plain(unit).trim() {
        "pm" => 1e-2,
        "a" | "aa" | "ang" | "angs" | "angstrom" | "angstroms" | "angstroem" => 1.0,
        "nm" | "nanometer" | "nanometre" | "nanometers" | "nanometres" => 1e1,
        "um" | "micron" | "microns" | "micrometer" | "micrometre" => 1e4,
        "mm" => 1e7,
        "cm" | "centimeter" | "centimetre" => 1e8,
        "m" | "meter" | "metre" => 1e10,
        _ => return None,
    })
}

/// For a unit such as 1/nm, how many Ang the length is. A solid angle in it makes no difference.
pub fn per_length(unit: &str) -> Option<f64> {
    let mut unit = plain(unit).replace([' ', '(', ')', '_', '.', '·'], "");
    for solid_angle in ["/sr", "sr-1", "sr"] {
        unit = unit.replace(solid_angle, "");
    }
    let prefixed = || ["1/", "/", "inv"].iter().find_map(|prefix| unit.strip_prefix(prefix));
    length(unit.strip_suffix("-1").or_else(prefixed)?)
}

/// How many radians it is.
pub fn angle(unit: &str) -> Option<f64> {
    match plain(unit).trim() {
        "rad" | "radian" | "radians" => Some(1.0),
        "mrad" => Some(1e-3),
        "deg" | "degree" | "degrees" => Some(1f64.to_radians()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reciprocal_lengths_are_known_in_any_spelling() {
        for unit in ["1/nm", "nm^-1", "nm^{-1}", "nm⁻¹", "NM-1", "1 / nm", "n_m^-1", "nm^(-1)", "inv_nm"] {
            assert_eq!(per_length(unit), Some(10.0), "{unit}");
        }
        assert_eq!(["1/Å", "1/Ångström", "A-1"].map(per_length), [Some(1.0); 3]);
        assert_eq!(["1/(m sr)", "m-1 sr-1", "1/m/sr"].map(per_length), [Some(1e10); 3]);
        assert_eq!(["nm", "a.u.", "counts", "1/s", "cm-2", ""].map(per_length), [None; 6]);
    }
}
