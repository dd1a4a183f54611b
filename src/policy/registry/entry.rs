//! What the registry knows of one policy or admission rule.

use std::sync::Arc;

use super::PolicyError;
use super::params::{Param, Params};
use crate::cache::admission::Admission;
use crate::cache::eviction::Eviction;
use crate::policy::admission::custom::{AdmissionRule, Custom};
use crate::policy::future::Future;

/// How the work for one request grows with the number of objects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Speed {
    /// O(1), perhaps amortised. Only such a policy can be live.
    Constant,
    /// O(log n).
    Logarithmic,
}

/// Where a policy can run. Each includes the ones before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Place {
    Replay,
    Shadow,
    Live,
}

/// What a policy may use as it is built, besides its parameters.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Setting {
    /// Seeds any randomness.
    pub seed: u64,
    /// Present when the policy's entry asks for it.
    pub(crate) future: Option<Arc<Future>>,
}

type Build<T> = fn(&Params, &Setting) -> Result<Box<T>, PolicyError>;

/// A policy's or admission rule's name, description and constructor.
pub struct Entry<T: ?Sized> {
    pub(crate) name: &'static str,
    pub(crate) idea: &'static str,
    pub(crate) paper: &'static str,
    pub(crate) departures: &'static str,
    pub(crate) params: &'static [Param],
    pub(crate) speed: Speed,
    /// The furthest place where it can run, and why it can go no further.
    pub(crate) place: Place,
    pub(crate) obstacle: &'static str,
    /// Whether these parameters make it need the future.
    pub(super) needs_future_with: fn(&Params) -> bool,
    /// Whether it reads expiry and Last-Modified, so that their absence should be reported.
    pub(crate) reads_headers: bool,
    /// See [`Store::marker_seconds`](crate::cache::store::Store::marker_seconds).
    pub(crate) marker_seconds: Option<f32>,
    pub(crate) bytes_per_resident: u64,
    pub(crate) bytes_per_object: u64,
    /// `None` for `unbounded`, which needs no store, and where `build_custom` stands in for it.
    pub(crate) build: Option<Build<T>>,
    /// Set only in an [`AdmissionEntry`] that was made from an [`AdmissionRuleEntry`].
    build_custom: Option<Build<dyn AdmissionRule>>,
}

/// The [`Entry`] of an eviction policy.
pub type EvictionEntry = Entry<dyn Eviction>;
/// The [`Entry`] of an admission rule of your own.
pub type AdmissionRuleEntry = Entry<dyn AdmissionRule>;
pub(crate) type AdmissionEntry = Entry<dyn Admission>;

impl AdmissionEntry {
    pub(super) fn custom(entry: AdmissionRuleEntry) -> Self {
        Self {
            params: entry.params,
            speed: entry.speed,
            place: entry.place,
            obstacle: entry.obstacle,
            bytes_per_resident: entry.bytes_per_resident,
            bytes_per_object: entry.bytes_per_object,
            build_custom: entry.build,
            ..Self::storeless(entry.name, entry.idea)
        }
    }

    pub(super) fn build_rule(
        &self,
        params: &Params,
        setting: &Setting,
    ) -> Result<Box<dyn Admission>, PolicyError> {
        match (self.build, self.build_custom) {
            (Some(build), _) => build(params, setting),
            (_, Some(build)) => Ok(Box::new(Custom(build(params, setting)?))),
            _ => Err(PolicyError(format!("{} is not an admission rule", self.name))),
        }
    }
}

impl<T: ?Sized> Clone for Entry<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: ?Sized> Copy for Entry<T> {}

impl<T: ?Sized> Entry<T> {
    /// `name` is what users type, and `idea` is one sentence for `squid-lrv policies`.
    pub const fn new(
        name: &'static str,
        idea: &'static str,
        speed: Speed,
        build: Build<T>,
    ) -> Self {
        let (place, obstacle) = match speed {
            Speed::Constant => (Place::Live, ""),
            Speed::Logarithmic => (Place::Shadow, "its cost per request is not constant"),
        };
        Self { speed, place, obstacle, build: Some(build), ..Self::storeless(name, idea) }
    }

    pub(crate) const fn storeless(name: &'static str, idea: &'static str) -> Self {
        Self {
            name,
            idea,
            paper: "",
            departures: "",
            params: &[],
            speed: Speed::Constant,
            place: Place::Shadow,
            obstacle: "no real cache is unbounded",
            needs_future_with: |_| false,
            reads_headers: false,
            marker_seconds: None,
            bytes_per_resident: 0,
            bytes_per_object: 0,
            build: None,
            build_custom: None,
        }
    }

    pub(crate) const fn loses_markers_after(self, seconds: f32) -> Self {
        Self { marker_seconds: Some(seconds), ..self }
    }

    /// Declares the `:key=value` parts that it takes.
    pub const fn params(self, params: &'static [Param]) -> Self {
        Self { params, ..self }
    }

    /// Declares the bytes that it keeps for each resident, and for each object in the URL cache.
    /// The memory budget counts on them.
    pub const fn memory(self, bytes_per_resident: u64, bytes_per_object: u64) -> Self {
        Self { bytes_per_resident, bytes_per_object, ..self }
    }

    pub(crate) const fn paper(self, paper: &'static str) -> Self {
        Self { paper, ..self }
    }

    /// Where we depart from the paper, or chose what it leaves open.
    pub(crate) const fn departures(self, departures: &'static str) -> Self {
        Self { departures, ..self }
    }

    /// Bars it from being live, for a reason other than its speed. Users read `obstacle` after
    /// the word "because".
    pub const fn shadow_only(self, obstacle: &'static str) -> Self {
        Self { place: Place::Shadow, obstacle, ..self }
    }

    /// It gets [`Setting::future`], and so runs only in `replay`.
    pub(crate) const fn needs_future(self) -> Self {
        Self { place: Place::Replay, obstacle: "it needs to know future requests", ..self }
    }

    /// As [`Entry::needs_future`], but only with some values of its parameters.
    pub(crate) const fn needs_future_if(self, needs_future_with: fn(&Params) -> bool) -> Self {
        Self { needs_future_with, ..self }
    }

    pub(crate) const fn reads_headers(self) -> Self {
        Self { reads_headers: true, ..self }
    }
}
