//! Text with `{name}` fields.

/// It is split once, so nothing that is filled in is ever read as a field. Other braces are text.
pub struct Fields(Vec<Piece>);

enum Piece {
    Text(Vec<u8>),
    Variable(usize),
}

impl Fields {
    pub fn new(mut text: &[u8], names: &[&str]) -> Self {
        let (mut pieces, mut plain) = (Vec::new(), Vec::new());
        while let [first, rest @ ..] = text {
            let after = |name: &str| {
                rest.strip_prefix(name.as_bytes())?.strip_prefix(b"}").filter(|_| *first == b'{')
            };
            let field = (0..names.len()).find(|&i| after(names[i]).is_some());
            match field {
                Some(i) => {
                    pieces.extend([Piece::Text(std::mem::take(&mut plain)), Piece::Variable(i)])
                }
                None => plain.push(*first),
            }
            text = field.and_then(|i| after(names[i])).unwrap_or(rest);
        }
        pieces.push(Piece::Text(plain));
        Self(pieces)
    }

    pub fn uses(&self, variable: usize) -> bool {
        self.0.iter().any(|piece| matches!(piece, Piece::Variable(i) if *i == variable))
    }

    pub fn is_plain(&self) -> bool {
        self.0.len() == 1
    }

    /// Each value has 17 significant digits, which read back exactly.
    pub fn fill(&self, x: &[f64]) -> Vec<u8> {
        let bytes = |piece: &Piece| match piece {
            Piece::Text(text) => text.clone(),
            Piece::Variable(i) => number(x[*i]).into_bytes(),
        };
        self.0.iter().flat_map(bytes).collect()
    }
}

/// Without an exponent where that is as short, since some parsers take "-1e-1" for an option.
fn number(x: f64) -> String {
    let scientific = format!("{x:.16e}");
    match scientific.split_once('e').and_then(|(_, exponent)| exponent.parse::<i32>().ok()) {
        Some(exponent @ -20..16) => format!("{x:.*}", (16 - exponent) as usize),
        _ => scientific,
    }
}

#[test]
fn only_known_names_are_fields_and_values_read_back() {
    let fields = Fields::new(b"{a} {{ab}} {c} {a \xff", &["a", "ab"]);
    assert_eq!(
        fields.fill(&[0.5, -1e30]),
        b"0.50000000000000000 {-1.0000000000000000e30} {c} {a \xff"
    );
    for x in [0.1, -1.0 / 3e7, 123456.789, 1e16 - 2.0, 5e-324, 0.0] {
        assert_eq!(number(x).parse(), Ok(x));
    }
}
