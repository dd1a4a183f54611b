//! The formats of an access log.

mod codes;
mod compile;
mod matcher;

use std::str::FromStr;
use std::sync::{Arc, LazyLock};

pub(crate) use self::compile::FormatError;
use self::compile::Pattern;
use super::native;
use super::record::Record;

/// The format that leaves nothing to guess.
pub(crate) const DEDICATED_FORMAT: &str = "%ts.%03tu %tr %Ss %03>Hs %<st %<sS %#rm %#>ru \
    %#{Cache-Control}<h %#{Vary}<h %#{Content-Range}<h %#{Range}>h %#{Expires}<h \
    %#{Last-Modified}<h %#{Cache-Control}>h %Sh %#mt %#{admit_}note";

/// Its shorter forms: that of release 0.1, and one that ends at the ranges.
const FIRST_DEDICATED: &str =
    "%ts.%03tu %tr %Ss %03>Hs %<st %<sS %#rm %#>ru %#{Cache-Control}<h %#{Vary}<h %#{admit}note";
const RANGES_DEDICATED: &str = "%ts.%03tu %tr %Ss %03>Hs %<st %<sS %#rm %#>ru \
    %#{Cache-Control}<h %#{Vary}<h %#{Content-Range}<h %#{Range}>h";

const NATIVE: &str = "%ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm %ru %[un %Sh/%<a %mt";

// Squid's built-in formats escape nothing, unlike the strings that its manual gives for them.
const COMMON: &str = r#"%>a %ui %un [%'tl] "%'rm %'ru %'rv" %>Hs %<st %Ss:%Sh"#;
const COMBINED: &str =
    r#"%>a %ui %un [%'tl] "%'rm %'ru %'rv" %>Hs %<st "%'{Referer}>h" "%'{User-Agent}>h" %Ss:%Sh"#;

/// The formats, besides the native one, that are recognised unasked.
static KNOWN: LazyLock<[Pattern; 5]> = LazyLock::new(|| {
    [DEDICATED_FORMAT, RANGES_DEDICATED, FIRST_DEDICATED, COMMON, COMBINED]
        .map(|text| text.parse().expect("a built-in format"))
});

/// The forms of the dedicated format. A log has two of them once its definition is updated.
fn dedicated_forms() -> &'static [Pattern] {
    &KNOWN[..3]
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct LogFormat(Form);

#[derive(Clone, Debug, Default, PartialEq)]
enum Form {
    /// Native, `common`, `combined` or the dedicated format, line by line.
    #[default]
    Auto,
    Native,
    Custom(Arc<Pattern>),
}

impl FromStr for LogFormat {
    type Err = FormatError;

    /// Reads `auto`, the name of a built-in format, or a logformat string.
    fn from_str(text: &str) -> Result<Self, FormatError> {
        let pattern = match text.trim() {
            "auto" => return Ok(Self(Form::Auto)),
            "squid" | "native" | NATIVE => return Ok(Self(Form::Native)),
            "common" => COMMON,
            "combined" => COMBINED,
            "lrv" => DEDICATED_FORMAT,
            text => text,
        };
        Ok(Self(Form::Custom(Arc::new(pattern.parse()?))))
    }
}

impl LogFormat {
    fn pattern(&self) -> Option<&Pattern> {
        match &self.0 {
            Form::Custom(pattern) => Some(pattern),
            Form::Auto | Form::Native => None,
        }
    }

    /// Whether URLs keep their queries whatever `strip_query_terms` says.
    pub fn shows_queries(&self) -> bool {
        self.pattern().is_some_and(Pattern::shows_queries)
    }

    /// Whether every URL can be read back as it was. See [`super::url::is_ambiguous`].
    pub fn spells_exactly(&self) -> bool {
        self.pattern().is_none_or(Pattern::spells_exactly)
    }

    /// Ranks formats by how much they tell, to choose among a Squid's logs.
    pub fn worth(&self) -> u32 {
        self.pattern().map_or(Pattern::NATIVE_WORTH, Pattern::worth)
    }

    pub(crate) fn is_auto(&self) -> bool {
        self.0 == Form::Auto
    }

    pub(crate) fn may_be_native(&self) -> bool {
        self.pattern().is_none()
    }

    /// Reads one line. `scratch` holds the URL if it had to be respelled.
    pub(crate) fn parse<'a>(&self, line: &'a [u8], scratch: &'a mut Vec<u8>) -> Option<Record<'a>> {
        let fields = match &self.0 {
            Form::Native => return native::find(line),
            Form::Custom(pattern) => pattern.find(line).or_else(|| {
                let forms = Some(dedicated_forms()).filter(|forms| forms.contains(pattern))?;
                forms.iter().find_map(|form| form.find(line))
            })?,
            Form::Auto => match native::find(line) {
                Some(record) => return Some(record),
                None => {
                    let plain = KNOWN.iter().find_map(|pattern| pattern.parse(line));
                    plain.or_else(|| KNOWN.iter().find_map(|pattern| pattern.find(line)))?
                }
            },
        };
        Some(fields.into_record(scratch))
    }
}
