//! Errors of TOML syntax, with what was probably meant.

use std::path::Path;

use super::document::excerpt;
use crate::Error;

/// The deepest nesting of lists and tables that the `toml` crate reads.
const MAX_DEPTH: usize = 80;

pub(super) fn explain(error: &toml::de::Error, text: &str, file: &Path) -> Error {
    let offset = error.span().map(|span| span.start).filter(|&at| text.is_char_boundary(at));
    let line = offset.map(|offset| line_round(text, offset)).unwrap_or_default();
    let value = line.split_once('=').unwrap_or_default().1.split('#').next().unwrap_or_default();
    let cause = error.message().trim();
    let message = match hint(text, line, value.trim()) {
        _ if cause.contains("recurs") => {
            format!("it is nested deeper than the limit of {MAX_DEPTH}")
        }
        _ if cause.contains("duplicate") && line.trim_start().starts_with('[') => {
            format!("{} occurs twice; entries that repeat take [[two brackets]]", excerpt(line))
        }
        Some(hint) if !cause.contains("duplicate") => format!("{hint} (not valid TOML: {cause})"),
        _ => format!("not valid TOML: {cause}"),
    };
    error_at(text, offset, file, message)
}

/// An error that names the line and key at a byte of a text that could not be parsed.
pub(super) fn error_at(text: &str, offset: Option<usize>, file: &Path, message: String) -> Error {
    let key = offset.and_then(|offset| line_round(text, offset).split_once('='));
    Error::Input {
        file: file.into(),
        line: offset.map(|offset| 1 + text[..offset].matches('\n').count()),
        key: key.map(|(key, _)| excerpt(key.trim())),
        message,
    }
}

fn line_round(text: &str, offset: usize) -> &str {
    let start = text[..offset].rfind('\n').map_or(0, |end| end + 1);
    text[start..].lines().next().unwrap_or_default()
}

fn hint(text: &str, line: &str, value: &str) -> Option<String> {
    let is_quoted = value.contains(['"', '\'']);
    let odd_blank = line.chars().find(|&c| !c.is_ascii() && (c.is_whitespace() || c == '\u{200b}'));
    Some(if text.starts_with("$MeshFormat") || text.starts_with("$Comments") {
        "this is a mesh; name it in a problem file, under [mesh] as file = \"...\"".into()
    } else if line.starts_with("```") {
        "remove this line, which is Markdown".into()
    } else if line.contains(['“', '”', '„', '‘', '’']) {
        "write straight quotes (\") instead of curly ones".into()
    } else if let Some(blank) = odd_blank {
        format!("write a plain space instead of U+{:04X}", u32::from(blank))
    } else if is_quoted && value.contains('\\') {
        "write a path with / or in 'single quotes'".into()
    } else if is_quoted || value.is_empty() || value.starts_with('{') {
        return None;
    } else if value.starts_with('[') {
        let is_plain = |c: char| c.is_ascii_digit() || "[], .-+eE".contains(c);
        match value.chars().all(is_plain) {
            true if value.matches('[').count() != value.matches(']').count() => return None,
            true => "put commas between values, and digits on both sides of a point".into(),
            false => "put each formula or name in quotes".into(),
        }
    } else if let Some(hint) = decimal_comma(value).filter(|_| !value.contains('(')) {
        hint
    } else {
        format!("put a formula or name in quotes, as in \"{}\"", excerpt(value))
    })
}

/// What to write, if a comma stands hard between digits.
pub(super) fn decimal_comma(text: &str) -> Option<String> {
    text.match_indices(',').find_map(|(at, _)| {
        let whole = text[..at].rsplit(|c: char| !c.is_ascii_digit()).next()?;
        let fraction = text[at + 1..].split(|c: char| !c.is_ascii_digit()).next()?;
        let (whole, fraction) = (excerpt(whole), excerpt(fraction));
        (!whole.is_empty() && !fraction.is_empty())
            .then(|| format!("write decimals with a point, as in {whole}.{fraction}"))
    })
}
