//! Errors of TOML syntax, with what was probably meant.

use std::path::Path;

use super::document::excerpt;
use crate::Error;

pub(super) fn explain(error: &toml::de::Error, text: &str, file: &Path) -> Error {
    let before = error.span().and_then(|span| text.get(..span.start));
    let start = before.map(|before| before.rfind('\n').map_or(0, |end| end + 1));
    let line = start.and_then(|start| text[start..].lines().next()).unwrap_or_default();
    let (key, value) = line.split_once('=').unwrap_or_default();
    let cause = error.message().trim();
    let message = match hint(text, line, value.split('#').next().unwrap_or_default().trim()) {
        _ if cause.contains("duplicate") && line.trim_start().starts_with('[') => {
            format!("{} occurs twice; entries that repeat take [[two brackets]]", excerpt(line))
        }
        Some(hint) if !cause.contains("duplicate") => format!("{hint} (not valid TOML: {cause})"),
        _ => format!("not valid TOML: {cause}"),
    };
    Error::Input {
        file: file.into(),
        line: before.map(|before| 1 + before.matches('\n').count()),
        key: Some(excerpt(key.trim())).filter(|key| !key.is_empty()),
        message,
    }
}

fn hint(text: &str, line: &str, value: &str) -> Option<String> {
    let is_quoted = value.contains(['"', '\'']);
    let odd_blank = line.chars().find(|&c| !c.is_ascii() && (c.is_whitespace() || c == '\u{200b}'));
    Some(if text.starts_with("$MeshFormat") || text.starts_with("$Comments") {
        "this is a mesh; name it in a problem file, under [mesh] as file = \"...\"".into()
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
