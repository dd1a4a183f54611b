//! The formats of an access log.

mod codes;
mod compile;
mod completeness;
mod dates;
mod matcher;
mod strftime;
#[cfg(test)]
mod tests;

use std::str::FromStr;
use std::sync::{Arc, LazyLock};

pub(crate) use self::compile::FormatError;
use self::compile::Pattern;
use super::caveats::Caveat;
use super::native;
use super::record::Record;

/// The format that leaves nothing to guess.
pub(crate) const DEDICATED_FORMAT: &str = "%ts.%03tu %tr %Ss %03>Hs %<st %<sS %#rm %#>ru \
    %#{Cache-Control}<h %#{Vary}<h %#{Content-Range}<h %#{Range}>h %#{Expires}<h \
    %#{Last-Modified}<h %#{Cache-Control}>h %Sh %#mt %#{admit_}note %#{Pragma}>h %#{Pragma}<h \
    %#{Age}<h %#{Accept-Encoding}>h %#{store-id}note %#{auth_}note %#{cookie_}note \
    %#{set_cookie_}note";

/// Its earlier and shorter forms.
const DATES_DEDICATED: &str = "%ts.%03tu %tr %Ss %03>Hs %<st %<sS %#rm %#>ru \
    %#{Cache-Control}<h %#{Vary}<h %#{Content-Range}<h %#{Range}>h %#{Expires}<h \
    %#{Last-Modified}<h %#{Cache-Control}>h %Sh %#mt %#{admit_}note";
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
static KNOWN: LazyLock<[Pattern; 6]> = LazyLock::new(|| {
    [DEDICATED_FORMAT, DATES_DEDICATED, RANGES_DEDICATED, FIRST_DEDICATED, COMMON, COMBINED]
        .map(|text| text.parse().expect("a built-in format"))
});

/// The forms of the dedicated format. A log has two of them once its definition is updated.
fn dedicated_forms() -> &'static [Pattern] {
    &KNOWN[..4]
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct LogFormat {
    form: Form,
    /// What an older Squid writes under the same name. It is tried on lines that do not fit `form`.
    fallback: Option<Arc<Pattern>>,
    /// How many more times than once squid.conf has Squid write each line.
    extra_copies: u8,
}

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
            "auto" => return Ok(Self::default()),
            "squid" | "native" | NATIVE => {
                return Ok(Self { form: Form::Native, ..Self::default() });
            }
            "common" => COMMON,
            "combined" => COMBINED,
            "lrv" => DEDICATED_FORMAT,
            text => text,
        };
        Ok(Self { form: Form::Custom(Arc::new(pattern.parse()?)), ..Self::default() })
    }
}

impl LogFormat {
    /// Lets each line decide between this format and `other`.
    pub fn or(self, other: Self) -> Self {
        match other.form {
            Form::Custom(pattern) if Some(&*pattern) != self.pattern() => {
                Self { fallback: Some(pattern), ..self }
            }
            _ => self,
        }
    }

    /// The format of a file that so many `access_log` lines write to.
    pub fn written(self, times: usize) -> Self {
        Self { extra_copies: u8::try_from(times.saturating_sub(1)).unwrap_or(0).min(16), ..self }
    }

    /// How often squid.conf has Squid write each line.
    pub fn copies(&self) -> u8 {
        self.extra_copies + 1
    }

    /// Those that a line may have.
    fn patterns(&self) -> impl Iterator<Item = &Pattern> {
        self.pattern().into_iter().chain(self.fallback.as_deref())
    }

    fn pattern(&self) -> Option<&Pattern> {
        match &self.form {
            Form::Custom(pattern) => Some(pattern),
            Form::Auto | Form::Native => None,
        }
    }

    /// Whether URLs keep their queries whatever `strip_query_terms` says.
    pub fn shows_queries(&self) -> bool {
        self.pattern().is_some() && self.patterns().all(Pattern::shows_queries)
    }

    /// Whether every URL can be read back as it was. See [`super::url::is_ambiguous`].
    pub fn spells_exactly(&self) -> bool {
        self.patterns().all(Pattern::spells_exactly)
    }

    /// Whether URLs have their hosts, and are not cut short.
    pub fn names_hosts(&self) -> bool {
        self.patterns().all(Pattern::names_objects)
    }

    /// Whether times have a date, without which files cannot be put in order.
    pub fn has_dates(&self) -> bool {
        self.pattern().is_none_or(|pattern| !pattern.caveats.contains(&Caveat::NoDate))
    }

    /// Ranks formats by how much they tell, to choose among a Squid's logs.
    pub fn worth(&self) -> u32 {
        self.pattern().map_or(Pattern::NATIVE_WORTH, Pattern::worth)
    }

    pub(crate) fn is_auto(&self) -> bool {
        self.form == Form::Auto
    }

    pub(crate) fn may_be_native(&self) -> bool {
        self.pattern().is_none()
    }

    /// Reads one line. `scratch` holds the URL if it had to be respelled.
    pub(crate) fn parse<'a>(&self, line: &'a [u8], scratch: &'a mut Vec<u8>) -> Option<Record<'a>> {
        Some(self.parse_after(0, line, scratch)?.0)
    }

    /// The same for a line that follows one of the time `previous_ms`, which decides what its date
    /// leaves open. The record comes with the caveats of the format that it was found to have.
    pub(crate) fn parse_after<'a>(
        &self,
        previous_ms: u64,
        line: &'a [u8],
        scratch: &'a mut Vec<u8>,
    ) -> Option<(Record<'a>, &[Caveat])> {
        if let Some(record) = self.may_be_native().then(|| native::find(line)).flatten() {
            return Some((record, &[]));
        }
        let others = || match &self.form {
            Form::Auto => &KNOWN[..],
            Form::Custom(pattern) if dedicated_forms().contains(pattern) => dedicated_forms(),
            Form::Custom(_) | Form::Native => &[],
        };
        let (pattern, fields) = (self.patterns().find_map(|it| Some((it, it.find(line)?))))
            .or_else(|| others().iter().find_map(|it| Some((it, it.parse(line)?))))
            .or_else(|| others().iter().find_map(|it| Some((it, it.find(line)?))))?;
        Some((fields.into_record(previous_ms, scratch)?, &pattern.caveats))
    }
}
