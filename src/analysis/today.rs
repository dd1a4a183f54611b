//! Applies today's squid.conf to the logged requests, and says where it cannot.

use std::io::{self, Write};
use std::sync::Arc;

use crate::cache::request::Batch;
use crate::cache::saved::{self, StateError};
use crate::diagnosis::Notes;
use crate::forecast::doubts::GRAVE_SHARE;
use crate::squid::model::{Memory, Model, Naming, Translator};
use crate::squid::profile::Rules;

/// The engine's memory over what is remembered here, under the directives that need it.
const MEMORY_DIVISOR: u64 = 8;

/// Holds no translator unless squid.conf is known.
#[derive(Default)]
pub(crate) struct Today(Option<Translator>);

impl Today {
    /// `memory_bytes` is the engine's, and `seed` that of the URL hash.
    pub fn of(rules: &Rules, memory_bytes: u64, seed: u64) -> Self {
        let Rules::Squid(profile) = rules else { return Self(None) };
        Self::of_model(&Arc::new(Model::of(profile)), memory_bytes, seed)
    }

    pub(super) fn of_model(model: &Arc<Model>, memory_bytes: u64, seed: u64) -> Self {
        Self(Some(Translator::new(model, model, memory_bytes / MEMORY_DIVISOR, seed)))
    }

    /// The requests as today's stores see them, one for one.
    pub fn translate<'a>(&'a mut self, batch: &'a Batch) -> &'a Batch {
        match &mut self.0 {
            Some(translator) => translator.translate(batch),
            None => batch,
        }
    }

    pub(super) fn model(&self) -> Option<&Arc<Model>> {
        self.0.as_ref().map(|translator| &translator.today)
    }

    /// Returns whether the two treat every request alike.
    pub(super) fn replace(&mut self, new: Self) -> bool {
        let Some((old, new)) = std::mem::replace(self, new).0.zip(self.0.as_mut()) else {
            return false;
        };
        if old.today.signature_of_rules() == new.today.signature_of_rules() {
            new.memory = old.memory;
        }
        old.today.signature() == new.today.signature()
    }

    /// Why the mirror of today's Squid is no ground for a forecast, if it is not.
    pub(super) fn grave_doubt(&self) -> Option<String> {
        let Translator { today, memory, .. } = self.0.as_ref()?;
        match &today.naming {
            Naming::Unknown { why, .. }
                if memory.doubts.unnamed_hits.share_of(memory.doubts.all) > GRAVE_SHARE =>
            {
                Some(format!("{why}; nor does store.log name the objects that Squid served"))
            }
            _ => None,
        }
    }

    pub(super) fn notes(&self) -> Notes {
        let mut notes = Notes::default();
        let Some(today) = self.model() else { return notes };
        let mut gaps = Vec::from_iter(self.grave_doubt());
        gaps.extend(today.faults.iter().cloned());
        let open = today.bars().into_iter().flat_map(|list| list.unanswerable());
        gaps.extend(
            open.map(|line| format!("no log can say which requests `{}` applies to", line.trim())),
        );
        notes.is_incomplete = !gaps.is_empty();
        notes.sentences.extend(
            gaps.iter().map(|gap| format!("Today's squid.conf is not fully modelled: {gap}.")),
        );
        if let (Naming::Unknown { why, .. }, None) = (&today.naming, self.grave_doubt()) {
            notes
                .sentences
                .push(format!("Store IDs are taken from store.log's keys, because {why}."));
        }
        notes
    }

    pub(super) fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        saved::put(out, &self.0.as_ref().map(|it| (it.today.signature_of_rules(), &it.memory)))
    }

    /// What was remembered under other directives is dropped.
    pub(super) fn load(&mut self, bytes: &mut &[u8]) -> Result<(), StateError> {
        let found: Option<(u64, Memory)> = saved::take(bytes)?;
        if let Some((translator, (signature, memory))) = self.0.as_mut().zip(found)
            && signature == translator.today.signature_of_rules()
        {
            translator.memory = memory;
        }
        Ok(())
    }
}
