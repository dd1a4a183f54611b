//! The URL that is asked about.

use anyhow::{Result, bail};

use crate::squid::log::url;

/// A URL as Squid spells it: no fragment, user or usual port, and the host in lower case.
pub(super) struct Target {
    pub url: String,
    pub had_login: bool,
}

impl Target {
    /// No error quotes the text, which may hold a password or a token.
    pub fn parse(text: &str) -> Result<Self> {
        if text.contains(|it: char| it.is_control() || it.is_whitespace()) {
            bail!("the URL has a blank or a control character: write a space as %20");
        }
        let text = text.split('#').next().unwrap_or_default();
        let (scheme, rest) = text.split_once("://").unwrap_or_default();
        let scheme = scheme.to_ascii_lowercase();
        let usual_port = match &*scheme {
            "http" => ":80",
            "https" => ":443",
            "ftp" => ":21",
            _ => bail!("give the whole URL, starting with http://, https:// or ftp://"),
        };
        let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let host = authority.rsplit('@').next().unwrap_or_default().to_ascii_lowercase();
        let port = host.rsplit(']').next().and_then(|end| end.split_once(':'));
        if host.is_empty() || port.is_some_and(|(_, port)| port.parse::<u16>().is_err()) {
            bail!("the URL has no host, or a port that is no number");
        }
        let host = host.strip_suffix(usual_port).unwrap_or(&host);
        let slash = if path.starts_with('/') { "" } else { "/" };
        Ok(Self {
            url: format!("{scheme}://{host}{slash}{path}"),
            had_login: authority.contains('@'),
        })
    }

    pub fn bytes(&self) -> &[u8] {
        self.url.as_bytes()
    }

    pub fn host(&self) -> &[u8] {
        url::host(self.bytes())
    }

    /// The host and any port.
    pub fn authority(&self) -> &str {
        &self.url[url::authority(self.bytes())]
    }

    pub fn is_https(&self) -> bool {
        self.url.starts_with("https:")
    }
}

/// A URL without its query, which may hold a token.
pub(super) fn shown(url: &[u8]) -> String {
    let rest = if url::has_query(url) { "..." } else { "" };
    format!("{}{rest}", String::from_utf8_lossy(url::stripped(url)))
}

#[cfg(test)]
#[test]
fn a_url_is_spelled_as_squid_logs_it() {
    let cases = [
        ("HTTP://jo:secret@Example.org:80?a=B#top", "http://example.org/?a=B"),
        ("https://[::1]:443/a@b", "https://[::1]/a@b"),
        ("http://h:8080/A", "http://h:8080/A"),
    ];
    for (text, url) in cases {
        assert_eq!(Target::parse(text).unwrap().url, url);
    }
    for text in
        ["example.org/a", "http:///a", "http://h/a\r\nX: y", "http://jo:se/cret@h/", "file://h/"]
    {
        assert!(Target::parse(text).is_err(), "{text}");
    }
}
