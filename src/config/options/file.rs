//! Reads the TOML file, however an editor has saved it.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Error, Result, anyhow, bail};
use serde::de::IgnoredAny;
use toml::Spanned;

use super::Options;
use crate::tail::utf16;
use crate::units::MB;

const MAX_FILE_BYTES: u64 = MB;

pub(super) struct ConfigFile {
    pub options: Options,
    path: PathBuf,
    text: String,
}

impl ConfigFile {
    pub fn read(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
            .with_context(|| format!("cannot read the configuration {}", path.display()))?;
        if bytes.len() as u64 > MAX_FILE_BYTES {
            bail!("{} is over 1 MB, too large for a configuration", path.display());
        }
        Self::parse(path, &bytes)
    }

    pub fn parse(path: &Path, bytes: &[u8]) -> Result<Self> {
        let text = utf16::text_of(bytes).replace("\r\n", "\n").replace('\r', "\n");
        let text = text.trim_end_matches(['\u{1a}', '\0']).to_owned();
        let mut file = Self { options: Options::default(), path: path.to_owned(), text };
        let options: Options = toml::from_str(&file.text).map_err(|error| file.explain(&error))?;
        // Comments may be in any code page, but a path must not be guessed at.
        if format!("{options:?}").contains(char::REPLACEMENT_CHARACTER) {
            let in_value = |&(at, _): &(usize, &str)| !file.line_before(at).contains('#');
            let at = file.text.match_indices(char::REPLACEMENT_CHARACTER).find(in_value);
            return Err(
                file.error_at(at.map_or(0, |it| it.0), "this is not UTF-8: save the file as UTF-8")
            );
        }
        file.options = options.anchored_at(path.parent().unwrap_or(Path::new("")));
        Ok(file)
    }

    /// An error about `value`, which the file gives for `key`.
    pub fn error_in(&self, key: &str, value: &str, problem: &str) -> Error {
        let keys: BTreeMap<Spanned<String>, IgnoredAny> =
            toml::from_str(&self.text).unwrap_or_default();
        let start = keys.keys().find(|it| it.get_ref() == key).map_or(0, |it| it.span().start);
        let quoted = self.text[start..].find(&format!("\"{value}\""));
        self.error_at(start + quoted.unwrap_or(0), problem)
    }

    fn explain(&self, error: &toml::de::Error) -> Error {
        let at = error.span().map_or(0, |span| span.start);
        let message = error.message();
        let mut quoted = message.split('`').skip(1).step_by(2);
        let problem = match (message.starts_with("unknown field"), quoted.next()) {
            (true, Some(_)) if self.line_before(at).trim() == "[" => {
                "the file has no sections: write each key at the top, named like its flag"
                    .to_owned()
            }
            (true, Some(key)) => {
                let typed = key.to_ascii_lowercase();
                let likeness = |known: &&str| (1e6 * strsim::jaro_winkler(&typed, known)) as u32;
                let nearest = quoted.max_by_key(likeness).unwrap_or_default();
                format!("unknown key {key:?}; did you mean {nearest}?")
            }
            _ if self.line(at).starts_with("http_") || self.line(at).starts_with("acl ") => {
                "this looks like squid.conf: give that with --squid-conf".to_owned()
            }
            _ if self.line(at).contains(['\u{a0}', '\u{201c}', '\u{201d}']) => {
                "this has a no-break space or curly quotes: type plain ones".to_owned()
            }
            _ => message.trim().replace('\n', "; "),
        };
        self.error_at(at, &problem)
    }

    fn error_at(&self, at: usize, problem: &str) -> Error {
        let number = self.text[..self.text.floor_char_boundary(at)].matches('\n').count() + 1;
        let shown = |c: char| if c.is_control() { ' ' } else { c };
        let line: String = self.line(at).chars().take(200).map(shown).collect();
        anyhow!("{}, line {number}: {problem}\n    {}", self.path.display(), line.trim())
    }

    fn line_before(&self, at: usize) -> &str {
        self.text[..self.text.floor_char_boundary(at)].rsplit('\n').next().unwrap_or_default()
    }

    fn line(&self, at: usize) -> &str {
        let start = self.text.floor_char_boundary(at) - self.line_before(at).len();
        self.text[start..].lines().next().unwrap_or_default()
    }
}
