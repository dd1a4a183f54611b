//! The `%` codes of Squid 2.6 to 7, and what each is to us.

use crate::cache::request::Facts;

/// What a field holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Seconds,
    Subsecond,
    /// `%tS`: when the request began.
    Start,
    LocalDate,
    UtcDate,
    Elapsed,
    Tag,
    Status,
    OriginStatus,
    SentBytes,
    /// `%st`: the request and the reply together.
    TotalBytes,
    BodyBytes,
    Method,
    /// `%ru`: as the native log has it.
    LoggedUrl,
    /// `%>ru`: as the client sent it, query included.
    FullUrl,
    Scheme,
    Host,
    Port,
    Path,
    CacheControl,
    Vary,
    ContentRange,
    Range,
    Expires,
    LastModified,
    /// The request's Cache-Control.
    ClientControl,
    ClientPragma,
    Pragma,
    Age,
    AcceptEncoding,
    /// A header of which only the presence counts, or a note that says `yes` in its place.
    Credential(Credential),
    StoreId,
    ContentType,
    Hierarchy,
    AdmitNote,
    /// `%byte{N}` and `%%`, which stand for fixed text.
    Constant,
    /// Unused, and without blanks.
    Word,
    /// Unused, and perhaps with blanks.
    Text,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Credential {
    Header(Facts),
    Note(Facts),
}

const USED: &[(&str, Role)] = &[
    ("%", Role::Constant),
    ("byte", Role::Constant),
    ("ts", Role::Seconds),
    ("tu", Role::Subsecond),
    ("tS", Role::Start),
    ("tl", Role::LocalDate),
    ("tg", Role::UtcDate),
    ("tr", Role::Elapsed),
    ("Ss", Role::Tag),
    (">Hs", Role::Status),
    ("Hs", Role::Status),
    ("<Hs", Role::OriginStatus),
    ("<st", Role::SentBytes),
    ("st", Role::TotalBytes),
    ("<sS", Role::BodyBytes),
    ("Sh", Role::Hierarchy),
    ("mt", Role::ContentType),
    ("rm", Role::Method),
    (">rm", Role::Method),
    ("<rm", Role::Method),
    ("METHOD", Role::Method),
    ("ru", Role::LoggedUrl),
    (">ru", Role::FullUrl),
    ("<ru", Role::FullUrl),
    ("URI", Role::FullUrl),
    (">rs", Role::Scheme),
    ("<rs", Role::Scheme),
    ("PROTO", Role::Scheme),
    (">rd", Role::Host),
    ("<rd", Role::Host),
    ("DST", Role::Host),
    (">rP", Role::Port),
    ("<rP", Role::Port),
    ("PORT", Role::Port),
    ("rp", Role::Path),
    (">rp", Role::Path),
    ("<rp", Role::Path),
    ("PATH", Role::Path),
];

const WORDS: &str = ">a >p >A <a <p <A >v >la la >lp lp <la oa <lp <pt <tt dt ui <bs >rv rv <rv \
                     >st >sh <sH <sh sn >eui >qos <qos >nfmark <nfmark >handshake err_code \
                     master_xaction busy_time request_attempts MYADDR MYPORT SRCEUI48 SRCEUI64 \
                     SRCPORT SRC IDENT";

const TEXTS: &str = ">h <h >ha un ul ue us ur et ea err_detail note credentials rG ACL DATA \
                     EXT_LOG EXT_TAG EXT_USER LOGIN TAG USER_CERTCHAIN USER_CERT";

const TLS: &str = "bump_mode >cert_subject >cert_issuer >sni <cert_subject <cert_issuer \
                   <cert_errors <cert >negotiated_version <negotiated_version >negotiated_cipher \
                   <negotiated_cipher >received_hello_version <received_hello_version \
                   >received_supported_version <received_supported_version";

/// The codes that follow `namespace::`. We use none of them.
const NAMESPACES: [(&str, &str); 6] = [
    ("adapt", "all_trs sum_trs <last_h"),
    ("icap", "tt <last_h <A <service_name ru rm >st <st <bs >h <h tr tio to Hs"),
    ("tls", TLS),
    ("ssl", TLS),
    ("proxy_protocol", ">h"),
    ("transport", ">connection_id"),
];

/// The longest code that `text` starts with, and its role.
pub(super) fn lookup(text: &str) -> Option<(&str, Role)> {
    if let Some((namespace, rest)) = text.split_once("::")
        && let Some((_, codes)) = NAMESPACES.iter().find(|(name, _)| *name == namespace)
    {
        let known = codes.split(' ').filter_map(|code| rest.strip_prefix(code));
        // A later Squid's code is taken to run to the end of the word.
        let after = known.min_by_key(|after| after.len()).unwrap_or_else(|| {
            let name = rest.strip_prefix(['<', '>']).unwrap_or(rest);
            name.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || c == '_')
        });
        return Some((&text[..text.len() - after.len()], Role::Text));
    }
    let words = WORDS.split(' ').map(|code| (code, Role::Word));
    let texts = TEXTS.split(' ').map(|code| (code, Role::Text));
    let codes = USED.iter().copied().chain(words).chain(texts);
    codes.filter(|(code, _)| text.starts_with(code)).max_by_key(|(code, _)| code.len())
}

/// The role of a header or note, which its `{argument}` names.
pub(super) fn named(code: &str, argument: &str) -> Option<Role> {
    let header = |fact| Some(Role::Credential(Credential::Header(fact)));
    let note = |fact| Some(Role::Credential(Credential::Note(fact)));
    match (code, argument.to_ascii_lowercase().as_str()) {
        ("<h", "cache-control") => Some(Role::CacheControl),
        ("<h", "content-type") => Some(Role::ContentType),
        ("<h", "vary") => Some(Role::Vary),
        (">h" | ">ha", "host") => Some(Role::Host),
        ("<h", "content-range") => Some(Role::ContentRange),
        ("<h", "expires") => Some(Role::Expires),
        ("<h", "last-modified") => Some(Role::LastModified),
        (">h" | ">ha", "range") => Some(Role::Range),
        (">h" | ">ha", "cache-control") => Some(Role::ClientControl),
        (">h" | ">ha", "pragma") => Some(Role::ClientPragma),
        ("<h", "pragma") => Some(Role::Pragma),
        ("<h", "age") => Some(Role::Age),
        (">h" | ">ha", "accept-encoding") => Some(Role::AcceptEncoding),
        (">h" | ">ha", "authorization") => header(Facts::AUTHORIZATION),
        (">h" | ">ha", "cookie") => header(Facts::COOKIE),
        ("<h", "set-cookie") => header(Facts::SET_COOKIE),
        ("note", "auth_") => note(Facts::AUTHORIZATION),
        ("note", "cookie_") => note(Facts::COOKIE),
        ("note", "set_cookie_") => note(Facts::SET_COOKIE),
        ("note", "store-id") => Some(Role::StoreId),
        ("note", "admit" | "admit_") => Some(Role::AdmitNote),
        _ => None,
    }
}
