//! The values of options, read alike from a flag and from TOML.

use std::fmt::{self, Display};
use std::marker::PhantomData;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use serde::de::{Deserialize, Deserializer, Error, SeqAccess, Visitor};

use crate::cache::url_cache::UrlCacheOrder;
use crate::squid::purge::Route;
use crate::units::{DAY, Size, parse_seconds};

/// A size that is not a percentage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Bytes(pub u64);

impl FromStr for Bytes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse::<Size>().map_err(|error| error.to_string())? {
            Size::Bytes(bytes) => Ok(Self(bytes)),
            Size::Percent(_) => Err(format!(
                "{text:?} is a share of the log's unique bytes, which only `replay` can know \
                 beforehand: give a size such as 512MB"
            )),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Positive(pub u32);

impl FromStr for Positive {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = text.trim().parse().ok().filter(|&number| number > 0).map(Self);
        number.ok_or_else(|| format!("{text:?} is not a whole number from 1 to {}", u32::MAX))
    }
}

/// Above 0 and at most 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Share(pub f64);

impl FromStr for Share {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let share = match text.trim().strip_suffix('%') {
            Some(percent) => percent.trim().parse().map(|percent: f64| percent / 100.0),
            None => text.trim().parse(),
        };
        let share = share.ok().filter(|&share| share > 0.0 && share <= 1.0).map(Self);
        share.ok_or_else(|| format!("{text:?} is not a share above 0 and at most 1, such as 10%"))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Interval(pub Duration);

impl FromStr for Interval {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let seconds = text.trim().parse().ok().filter(|seconds| (0.01..=1e9).contains(seconds));
        let interval = seconds.map(Duration::from_secs_f64).map(Self);
        interval.ok_or_else(|| format!("{text:?} is not a number of seconds, at least 0.01"))
    }
}

/// A length of time in seconds, written with its unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Window(pub u64);

impl FromStr for Window {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let seconds = parse_seconds(text).filter(|seconds| (60..=366 * DAY).contains(seconds));
        seconds.map(Self).ok_or_else(|| {
            format!("{text:?} is not a time from a minute to a year: write one such as 36h or 7d")
        })
    }
}

/// A host name in lower case. A leading dot stands for the domain and all under it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Site(pub String);

impl FromStr for Site {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let host = text.trim().to_ascii_lowercase();
        let is_host = host.contains(|c: char| c.is_ascii_alphanumeric())
            && host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c));
        is_host.then_some(Self(host)).ok_or_else(|| {
            format!(
                "{text:?} is not a host name: write one such as cdn.example.org, or .example.org \
                 for a domain, with no scheme, port or path"
            )
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Order(pub UrlCacheOrder);

impl FromStr for Order {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_ascii_lowercase().as_str() {
            "recency" => Ok(Self(UrlCacheOrder::Recency)),
            "frequency" => Ok(Self(UrlCacheOrder::Frequency)),
            _ => Err(format!("{text:?} is not an order: write recency or frequency")),
        }
    }
}

/// `HOST:PORT`, or a port on loopback.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Address(pub SocketAddr);

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let bare = text.trim().trim_start_matches("http://").trim_end_matches('/');
        if let Ok(port) = bare.parse() {
            return Ok(Self((Ipv4Addr::LOCALHOST, port).into()));
        }
        let found = bare.to_socket_addrs().into_iter().flatten().min_by_key(SocketAddr::is_ipv6);
        found.map(Self).ok_or_else(|| {
            format!("{text:?} is not an address: write a host and a port, such as 127.0.0.1:3128")
        })
    }
}

/// `drop://ADDRESS`, `htcp://ADDRESS`, or an [`Address`] alone for PURGE.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PurgeRoute(pub Route);

impl FromStr for PurgeRoute {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (scheme, address, port, route): (_, _, _, fn(_) -> _) =
            match text.trim().split_once("://") {
                Some(("drop", address)) => ("drop", address, 3128, Route::Drop),
                Some(("htcp", address)) => ("htcp", address, 4827, Route::Htcp),
                _ => return text.parse().map(|Address(address)| Self(Route::Http(address))),
            };
        let with_port = |_| format!("{}:{port}", address.trim_end_matches('/')).parse();
        address.parse().or_else(with_port).map(|Address(it)| Self(route(it))).map_err(|_| {
            format!("{text:?} is not an address: write one such as {scheme}://127.0.0.1:{port}")
        })
    }
}

/// A TOML string or number, read as its flag would be.
struct Parsed<T>(T);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let visitor = Values { many: false, split_commas: false, kind: PhantomData };
        let mut values = deserializer.deserialize_any(visitor)?;
        values.pop().map(Self).ok_or_else(|| D::Error::custom("a value is missing"))
    }
}

struct Values<T> {
    many: bool,
    split_commas: bool,
    kind: PhantomData<T>,
}

impl<'de, T: FromStr<Err: Display>> Visitor<'de> for Values<T> {
    type Value = Vec<T>;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(if self.many {
            "a string or a list of strings"
        } else {
            "a string or a number"
        })
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Vec<T>, E> {
        let parts = text.split(|c| c == ',' && self.split_commas).map(str::trim);
        let parse = |part: &str| match part {
            "" => Err(E::custom("this is empty: give a value, or leave the key out")),
            _ => part.parse().map_err(E::custom),
        };
        parts.map(parse).collect()
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<Vec<T>, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<Vec<T>, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Vec<T>, A::Error> {
        if !self.many {
            return Err(A::Error::custom("this key takes one value, not a list"));
        }
        let mut values = Vec::new();
        while let Some(Parsed(value)) = items.next_element()? {
            values.push(value);
        }
        Ok(values)
    }
}

pub(super) fn value<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    Parsed::deserialize(deserializer).map(|Parsed(value)| Some(value))
}

/// An array, or one string with commas.
pub(super) fn list<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    deserializer.deserialize_any(Values { many: true, split_commas: true, kind: PhantomData })
}

/// A path that is not a number given by mistake.
struct FileName(PathBuf);

impl FromStr for FileName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse::<i64>() {
            Ok(_) => Err(format!("{text} is a number, and this key takes a path in quotes")),
            Err(_) => Ok(Self(text.into())),
        }
    }
}

pub(super) fn path<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<PathBuf>, D::Error> {
    Ok(value(deserializer)?.map(|FileName(path)| path))
}

/// An array, or one string.
pub(super) fn paths<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<PathBuf>, D::Error> {
    let names = Values { many: true, split_commas: false, kind: PhantomData };
    Ok(deserializer.deserialize_any(names)?.into_iter().map(|FileName(path)| path).collect())
}
