//! What `--logformat` may be.

use super::SquidConf;
use crate::squid::log::{FormatError, LogFormat};

/// Reads a standard name, a string of codes, a whole `logformat` line, or the name of one in `squid`.
pub(crate) fn read(text: &str, squid: Option<&SquidConf>) -> Result<LogFormat, FormatError> {
    let directives = squid.iter().flat_map(|squid| &squid.directives);
    let mut definitions = directives.filter(|directive| directive.name == "logformat");
    let named =
        definitions.rfind(|directive| directive.args.first().is_some_and(|name| name == text));
    let definition = named.map(|directive| &*directive.text).or(text.strip_prefix("logformat "));
    let codes = definition.and_then(|line| line.trim_start().split_once([' ', '\t']));
    codes.map_or(text, |(_, codes)| codes).parse()
}
