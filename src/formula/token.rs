//! Splits a formula into tokens, reading pasted typography as it was meant.

use super::{Cause, FormulaError};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Number(f64),
    Name,
    /// An operator, keyword, comma or parenthesis, in its plain spelling.
    Symbol(&'static str),
    /// A raised integer, as in `x²`.
    Superscript(f64),
    End,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub(super) kind: Kind,
    pub(super) text: &'a str,
    /// Counted in characters from 1.
    pub(super) position: usize,
}

/// Spellings and their meaning. A spelling comes before its prefixes.
#[rustfmt::skip]
const SYMBOLS: [(&str, &str); 25] = [
    ("(", "("), (")", ")"), (",", ","), ("+", "+"), ("**", "^"), ("^", "^"), ("ˆ", "^"),
    ("*", "*"), ("×", "*"), ("·", "*"), ("⋅", "*"), ("∗", "*"), ("∙", "*"),
    ("/", "/"), ("÷", "/"), ("∕", "/"),
    ("<=", "<="), ("≤", "<="), (">=", ">="), ("≥", ">="), ("<", "<"), (">", ">"),
    ("==", "=="), ("!=", "!="), ("≠", "!="),
];

/// Habits from other languages, and what to write.
#[rustfmt::skip]
const FOREIGN: [(&str, &str); 12] = [
    ("=<", "<="), ("=>", ">="), ("=", "=="), ("&&", "and"), ("&", "and"), ("||", "or"),
    ("|", "abs(...)"), ("!", "not"), ("√", "sqrt(...)"), ("[", "("), ("{", "("),
    ("?", "if(test, a, b)"),
];

const MINUS_SIGNS: [char; 6] = ['-', '−', '–', '—', '‐', '‑'];
const RAISED_DIGITS: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];

/// The tokens of `text`; the last is [`Kind::End`].
pub(super) fn tokenize(text: &str) -> Result<Vec<Token<'_>>, FormulaError> {
    let mut tokens = Vec::new();
    let (mut rest, mut position) = (text, 1);
    while let Some(first) = rest.chars().next() {
        let mut length = first.len_utf8();
        if !(first.is_whitespace() || matches!(first, '\u{200b}' | '\u{2060}' | '\u{feff}')) {
            let kind;
            (kind, length) = leading_token(rest, first).map_err(|cause| cause.at(position))?;
            tokens.push(Token { kind, text: &rest[..length], position });
        }
        position += rest[..length].chars().count();
        rest = &rest[length..];
    }
    tokens.push(Token { kind: Kind::End, text: "", position });
    Ok(tokens)
}

pub(super) fn is_name(text: &str) -> bool {
    text.starts_with(is_letter) && text.chars().all(continues_name)
}

/// The start of `text`, short enough for a message.
pub(super) fn excerpt(text: &str) -> String {
    text.chars().take(60).collect()
}

fn is_letter(c: char) -> bool {
    c == '_' || (c.is_alphabetic() && c != 'ˆ')
}

fn continues_name(c: char) -> bool {
    is_letter(c) || c.is_ascii_digit() || ('₀'..='₉').contains(&c)
}

/// The kind and the length in bytes of the token that `text` starts with.
fn leading_token(text: &str, first: char) -> Result<(Kind, usize), Cause> {
    if first.is_ascii_digit() || first == '.' {
        return number(text);
    }
    if is_letter(first) {
        let name = &text[..prefix_length(text, continues_name)];
        let keyword = ["and", "or", "not"].into_iter().find(|&word| word == name);
        return Ok((keyword.map_or(Kind::Name, Kind::Symbol), name.len()));
    }
    if MINUS_SIGNS.contains(&first) {
        return Ok((Kind::Symbol("-"), first.len_utf8()));
    }
    if let Some((spelling, symbol)) = SYMBOLS.iter().find(|pair| text.starts_with(pair.0)) {
        return Ok((Kind::Symbol(symbol), spelling.len()));
    }
    if let Some(&(found, write)) = FOREIGN.iter().find(|pair| text.starts_with(pair.0)) {
        return Err(Cause::Spelling { found: found.into(), write });
    }
    superscript(text).ok_or(Cause::Character(first))
}

fn prefix_length(text: &str, belongs: impl Fn(char) -> bool) -> usize {
    text.len() - text.trim_start_matches(belongs).len()
}

fn number(text: &str) -> Result<(Kind, usize), Cause> {
    let mut length = prefix_length(text, |c| c.is_ascii_digit() || c == '.');
    if let Some(exponent) = text[length..].strip_prefix(['e', 'E']) {
        let is_sign = |c| c == '+' || MINUS_SIGNS.contains(&c);
        let unsigned = exponent.strip_prefix(is_sign).unwrap_or(exponent);
        let digits = prefix_length(unsigned, |c| c.is_ascii_digit());
        if digits > 0 {
            length = text.len() - unsigned.len() + digits;
        }
    }
    match text[..length].replace(MINUS_SIGNS, "-").parse::<f64>() {
        Ok(value) if value.is_finite() => Ok((Kind::Number(value), length)),
        _ => Err(Cause::Number(excerpt(&text[..length]))),
    }
}

fn superscript(text: &str) -> Option<(Kind, usize)> {
    let unsigned = text.strip_prefix('⁻').unwrap_or(text);
    let digits = &unsigned[..prefix_length(unsigned, |c| RAISED_DIGITS.contains(&c))];
    let size = digits
        .chars()
        .filter_map(|c| RAISED_DIGITS.iter().position(|&digit| digit == c))
        .map(|digit| digit as f64)
        .reduce(|size, digit| 10.0 * size + digit)?;
    let sign_length = text.len() - unsigned.len();
    let value = if sign_length > 0 { -size } else { size };
    Some((Kind::Superscript(value), sign_length + digits.len()))
}
