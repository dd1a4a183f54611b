//! Saves the live cache, and loads whatever of it still applies.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use super::figures::LiveCounters;
use super::ledger::{Holding, HoldingId, Note, Standing};
use super::{Judge, Live, LiveSettings};
use crate::cache::access::MAX_SIZE;
use crate::cache::layout::Geometry;
use crate::cache::saved::{self, StateError};
use crate::cache::store::Store;
use crate::engine::recorder::Recorder;
use crate::policy::registry::Registry;

#[derive(Serialize, Deserialize)]
struct Header {
    policy: String,
    geometry: Geometry,
    counters: LiveCounters,
    follows_disk: bool,
    /// By object.
    notes: Vec<Note>,
    holdings: u32,
}

impl Live {
    pub(super) fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        let header = Header {
            policy: self.settings.policy.clone(),
            geometry: *self.judge.store.contents().geometry(),
            counters: self.counters,
            follows_disk: self.follows_disk,
            notes: (0..self.recorder.url_cache.span())
                .map(|object| self.ledger.note(object))
                .collect(),
            holdings: self.ledger.len(),
        };
        saved::put(out, &header)?;
        saved::put(out, &self.recorder)?;
        // With its length first, so that a daemon with another policy can skip it.
        let mut judge = Vec::new();
        self.judge.rules.iter().try_for_each(|(_, rule)| saved::put_state(&mut judge, &**rule))?;
        self.judge.store.save(&mut judge)?;
        saved::put(out, &judge.len())?;
        out.write_all(&judge)?;
        let mut all = Standing::ALL.into_iter().flat_map(|standing| self.ledger.standing(standing));
        all.try_for_each(|id| saved::put(out, self.ledger.get(id)))
    }

    /// The URL cache and what Squid holds always apply. What the policy has learned applies if the
    /// policy is the same, and its choice of residents if the budget is the same too.
    pub(super) fn load(
        bytes: &mut &[u8],
        settings: &LiveSettings,
        registry: &Registry,
    ) -> Result<Self, StateError> {
        let (header, recorder): (Header, Recorder) = saved::take(bytes)?;
        if !recorder.url_cache.is_sound()
            || !recorder.sample.is_exact()
            || !header.geometry.is_sound()
            || header.notes.len() != recorder.url_cache.span() as usize
        {
            return Err(contradiction());
        }
        let mut live =
            Self::with_history(settings, registry, recorder).map_err(StateError::because)?;
        live.counters = header.counters;
        live.follows_disk |= header.follows_disk && settings.has_store_log;
        (0..).zip(&header.notes).for_each(|(object, &note)| live.ledger.set_note(object, note));

        let judge: &[u8] = saved::take(bytes)?;
        let keeps_residents = header.policy == settings.policy
            && live.load_judge(judge, header.geometry, registry)?;
        for _ in 0..header.holdings {
            live.load_holding(saved::take(bytes)?)?;
        }
        if !keeps_residents {
            live.choose_residents();
        }
        if !live.agrees_with_itself() {
            return Err(contradiction());
        }
        if live.recorder.url_cache.len() > live.recorder.url_cache.limit() {
            live.make_room_in_history();
        }
        live.trim(None);
        Ok(live)
    }

    /// Returns whether the store has its residents still.
    fn load_judge(
        &mut self,
        mut bytes: &[u8],
        geometry: Geometry,
        registry: &Registry,
    ) -> Result<bool, StateError> {
        let policy = registry.parse(&self.settings.policy).map_err(StateError::because)?;
        let mut old = Judge::new(&policy, geometry).map_err(StateError::because)?;
        old.rules.iter_mut().try_for_each(|(_, rule)| rule.load(saved::take(&mut bytes)?))?;
        old.store.load(&mut bytes)?;
        if geometry == *self.judge.store.contents().geometry() {
            self.judge = old;
            return Ok(true);
        }
        // Emptied of its residents, the old policy fits a store of any size.
        (0..self.recorder.url_cache.span()).for_each(|object| old.store.discard(object));
        if old.store.contents().count() > 0 {
            return Err(contradiction());
        }
        let resized = with_policy_of(&self.judge.store, &old.store).map_err(StateError::because)?;
        self.judge.store.load(&mut &resized[..])?;
        self.judge.rules = old.rules;
        Ok(false)
    }

    fn load_holding(&mut self, mut holding: Holding) -> Result<(), StateError> {
        let object = self.recorder.url_cache.find(holding.key);
        let unpurgeable = holding.standing.is_unpurgeable();
        let has_page = object.is_some_and(|object| self.ledger.of_object(object).is_none());
        if holding.size > MAX_SIZE
            || holding.file.is_some_and(|file| self.ledger.in_file(file).is_some())
            || !(unpurgeable || has_page)
        {
            return Err(contradiction());
        }
        holding.file = holding.file.filter(|_| self.follows_disk);
        if holding.standing == Standing::Purging {
            // It may have been a dry run. A second PURGE does no harm.
            holding.standing = Standing::Doomed;
        }
        let is_followed = match holding.standing {
            Standing::Doomed => self.follows_disk || self.settings.purges,
            _ => !unpurgeable || holding.file.is_some(),
        };
        if is_followed {
            self.ledger.add(holding, object);
        }
        Ok(())
    }

    /// Offers an empty store all that can be purged, in the order of the last requests.
    fn choose_residents(&mut self) {
        let age = |id: HoldingId| {
            let object = self.recorder.url_cache.find(self.ledger.get(id).key);
            object.map_or(0.0, |object| self.recorder.recall(object).gap)
        };
        let standings = [Standing::Doomed, Standing::Resident];
        let ids = standings.into_iter().flat_map(|standing| self.ledger.standing(standing));
        let mut by_age: Vec<(f32, HoldingId)> = ids.map(|id| (age(id), id)).collect();
        by_age.sort_by(|a, b| b.0.total_cmp(&a.0));
        let evictions = self.counters.evictions;
        by_age.into_iter().for_each(|(_, id)| self.offer_again(id));
        self.counters.evictions = evictions;
    }

    /// Whether the ledger and the policy's store name the same residents.
    pub(super) fn agrees_with_itself(&self) -> bool {
        let contents = self.judge.store.contents();
        let is_in_store = |id| {
            let holding = self.ledger.get(id);
            let slot =
                self.recorder.url_cache.find(holding.key).and_then(|found| contents.slot(found));
            slot.is_some_and(|slot| contents.size(slot) == holding.size)
        };
        self.ledger.amount(Standing::Resident).objects == u64::from(contents.count())
            && self.ledger.standing(Standing::Resident).all(is_in_store)
    }
}

/// `store` as it would be saved with the policy of `other`. A saved store ends with its policy.
fn with_policy_of(store: &Store, other: &Store) -> io::Result<Vec<u8>> {
    let (mut bytes, mut own_policy) = (Vec::new(), Vec::new());
    store.save(&mut bytes)?;
    saved::put_state(&mut own_policy, store.policy())?;
    bytes.truncate(bytes.len() - own_policy.len());
    saved::put_state(&mut bytes, other.policy())?;
    Ok(bytes)
}

fn contradiction() -> StateError {
    StateError::because("the live cache contradicts itself")
}
