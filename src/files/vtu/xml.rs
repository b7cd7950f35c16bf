//! The frame of a VTK XML file, and its arrays in base64.

use std::io::{self, Write};

use base64::engine::general_purpose::STANDARD;
use base64::write::EncoderWriter;

pub(super) const MARK: &str = "<!-- Written by hpadapt ";

pub(super) fn begin(out: &mut dyn Write, kind: &str) -> io::Result<()> {
    let order = if cfg!(target_endian = "big") { "BigEndian" } else { "LittleEndian" };
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(out, "{MARK}{} -->", env!("CARGO_PKG_VERSION"))?;
    write!(out, r#"<VTKFile type="{kind}" version="1.0" byte_order="{order}""#)?;
    let ghosts = if kind.starts_with('P') { r#" GhostLevel="0""# } else { "" };
    writeln!(out, " header_type=\"UInt64\">\n<{kind}{ghosts}>")
}

pub(super) fn end(out: &mut dyn Write, kind: &str) -> io::Result<()> {
    writeln!(out, "</{kind}>\n</VTKFile>")
}

/// A type of number that VTK has a name for.
pub(super) trait Number: bytemuck::Pod {
    const NAME: &str;
}

impl Number for f64 {
    const NAME: &str = "Float64";
}

impl Number for i64 {
    const NAME: &str = "Int64";
}

impl Number for u8 {
    const NAME: &str = "UInt8";
}

/// Writes the length in bytes and then the values, `width` for each point or cell.
pub(super) fn array<T: Number>(
    out: &mut dyn Write,
    name: &str,
    width: usize,
    values: impl Iterator<Item = T>,
) -> io::Result<()> {
    let values: Vec<T> = values.collect();
    let bytes: &[u8] = bytemuck::cast_slice(&values);
    write!(out, r#"<DataArray {} format="binary">"#, attributes::<T>(name, width))?;
    let mut encoder = EncoderWriter::new(out, &STANDARD);
    encoder.write_all(&(bytes.len() as u64).to_ne_bytes())?;
    encoder.write_all(bytes)?;
    writeln!(encoder.finish()?, "</DataArray>")
}

fn attributes<T: Number>(name: &str, width: usize) -> String {
    let width = if width > 1 { format!(r#" NumberOfComponents="{width}""#) } else { String::new() };
    format!(r#"type="{}" Name="{}"{width}"#, T::NAME, escape(name))
}

/// Writes arrays, and keeps the lines by which a `.pvtu` file declares them.
pub(super) struct Piece<'a> {
    pub out: &'a mut dyn Write,
    pub declared: Vec<String>,
}

impl Piece<'_> {
    pub(super) fn open(&mut self, tag: &str) -> io::Result<()> {
        self.declared.push(format!("<P{tag}>"));
        writeln!(self.out, "<{tag}>")
    }

    pub(super) fn close(&mut self, tag: &str) -> io::Result<()> {
        self.declared.push(format!("</P{tag}>"));
        writeln!(self.out, "</{tag}>")
    }

    pub(super) fn array<T: Number>(
        &mut self,
        name: &str,
        width: usize,
        values: impl Iterator<Item = T>,
    ) -> io::Result<()> {
        self.declared.push(format!("<PDataArray {}/>", attributes::<T>(name, width)));
        array(self.out, name, width, values)
    }
}

/// Text for an attribute. What XML cannot hold at all becomes U+FFFD.
pub(super) fn escape(text: &str) -> String {
    let escaped = |c: char| match c {
        '<' | '>' | '&' | '"' | '\'' | '\t' | '\n' | '\r' => format!("&#{};", u32::from(c)),
        '\0'..' ' | '\u{fffe}' | '\u{ffff}' => char::REPLACEMENT_CHARACTER.into(),
        _ => c.into(),
    };
    text.chars().map(escaped).collect()
}
