//! The first line, `hpadapt checkpoint VERSION LENGTH CRC32`, which vouches for the bytes after it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::{VERSION, damaged, refusal};
use crate::Result;

pub(super) const MARK: &str = "hpadapt checkpoint ";
/// The first line is shorter than this.
const HEAD: usize = 80;

pub(super) fn seal(body: &[u8]) -> Vec<u8> {
    let line = format!("{MARK}{VERSION} {} {:08x}\n", body.len(), crc32fast::hash(body));
    [line.as_bytes(), body].concat()
}

/// The body, if it is what the first line says.
pub(super) fn open(bytes: &[u8]) -> Result<&[u8]> {
    let Head { size, length, checksum } = Head::parse(bytes)?;
    let body = &bytes[size..];
    if (body.len() as u64) < length {
        return Err(refusal(format!("it is cut short, at {} of {length} bytes", body.len())));
    }
    if body.len() as u64 > length {
        return Err(damaged("it goes on after its end"));
    }
    if crc32fast::hash(body) != checksum {
        return Err(damaged("its checksum does not match"));
    }
    Ok(body)
}

/// Reads no more of a file than its first line announces, and one byte to see that it ends there.
pub(super) fn read(path: &Path) -> Result<Vec<u8>> {
    let unreadable = |cause| refusal(format!("it cannot be read: {cause}"));
    let (file, mut bytes) = (File::open(path).map_err(unreadable)?, Vec::new());
    (&file).take(HEAD as u64).read_to_end(&mut bytes).map_err(unreadable)?;
    let length = Head::parse(&bytes)?.length;
    file.take(length.saturating_add(1)).read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes)
}

pub(super) fn check_version(version: u32) -> Result<()> {
    match version {
        0 => Err(damaged("there is no version 0")),
        1..=VERSION => Ok(()),
        _ => Err(refusal(format!(
            "it has version {version} and needs a newer hpadapt; this one reads up to {VERSION}"
        ))),
    }
}

struct Head {
    /// Of the line itself.
    size: usize,
    length: u64,
    checksum: u32,
}

impl Head {
    fn parse(bytes: &[u8]) -> Result<Self> {
        if bytes.iter().zip(MARK.bytes()).any(|(&found, wanted)| found != wanted) {
            return Err(refusal("it is damaged, or is no checkpoint of hpadapt"));
        }
        let unreadable = || damaged("its first line cannot be read");
        let Some(end) = bytes.iter().take(HEAD).position(|&byte| byte == b'\n') else {
            let is_short = bytes.len() < HEAD;
            return Err(if is_short { refusal("it is cut short") } else { unreadable() });
        };
        let line = String::from_utf8_lossy(&bytes[MARK.len()..end]);
        let mut words = line.split(' ');
        // A newer version may go on in any way.
        check_version(words.next().and_then(|word| word.parse().ok()).ok_or_else(unreadable)?)?;
        let length = words.next().and_then(|word| word.parse().ok());
        let checksum = words.next().and_then(|word| u32::from_str_radix(word, 16).ok());
        match (length, checksum, words.next()) {
            (Some(length), Some(checksum), None) => Ok(Self { size: end + 1, length, checksum }),
            _ => Err(unreadable()),
        }
    }
}
