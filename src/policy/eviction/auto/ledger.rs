//! Counts, for each class and age, how many objects came back and how many could have.
//!
//! Counting only those that came back would make every class look certain to return. So a hand
//! sweeps the history and books the time that the others have waited so far.

use serde::{Deserialize, Serialize};

use super::class::{AGE_STEPS, AGES, AgePoint, CLASSES, Class};
use crate::cache::ObjectId;
use crate::cache::access::Access;
use crate::collections::column::Column;
use crate::collections::steps;

/// An object's typical gap is the mean of about this many recent ones.
const GAPS_REMEMBERED: u32 = 4;

/// An object's wait for its next request.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Wait {
    /// The low half of the tick of its last request.
    pub since: u32,
    typical_gap: f32,
    /// The age up to which the wait is booked.
    booked: AgePoint,
    /// Its class's account plus one; 0 if the ledger does not know the object.
    account: u16,
}

impl Wait {
    #[inline]
    pub fn account(&self) -> Option<usize> {
        usize::from(self.account).checked_sub(1)
    }
}

/// What was booked in one age bin since the last settlement. A stretch of waiting is booked as its
/// end less its start, so it costs two entries however many bins it spans.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Entries {
    returns: u32,
    ends: i32,
    steps: i64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Account {
    pub class: Class,
    /// The objects that came back at each age.
    pub returns: [f32; AGES],
    /// The waiting done at each age, where one object that waits through the whole bin counts 1.
    pub exposure: [f32; AGES],
    pending: [Entries; AGES],
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Ledger {
    waits: Column<Wait>,
    /// A class gets an account when it is first used: its number plus one, or 0.
    account_of_class: Vec<u16>,
    pub accounts: Vec<Account>,
    hand: ObjectId,
}

impl Ledger {
    pub fn new() -> Self {
        let account_of_class = vec![0; CLASSES];
        Self { waits: Column::default(), account_of_class, accounts: Vec::new(), hand: 0 }
    }

    /// The number of objects that the hand has to visit.
    pub fn objects(&self) -> u64 {
        self.waits.len() as u64
    }

    #[inline]
    pub fn wait(&self, object: ObjectId) -> Wait {
        self.waits.value(object)
    }

    #[inline]
    pub fn account(&self, class: Class) -> Option<usize> {
        usize::from(self.account_of_class[class.number()]).checked_sub(1)
    }

    /// The class in which a request that is not yet recorded would put its object, and its new
    /// typical gap.
    #[inline]
    pub fn classify(&self, access: &Access) -> (Class, f32) {
        let wait = self.wait(access.object);
        if access.count <= 1 || wait.account == 0 {
            return (Class::of(1, 0.0, access.size), 0.0);
        }
        let gap = (access.tick as u32).wrapping_sub(wait.since) as f32;
        let gaps = if wait.typical_gap == 0.0 { 1 } else { GAPS_REMEMBERED.min(access.count - 1) };
        let typical_gap = wait.typical_gap + (gap - wait.typical_gap) / gaps as f32;
        (Class::of(access.count, typical_gap, access.size), typical_gap)
    }

    /// Ends the object's last wait with a return, and starts its next. Gives its new account.
    #[inline]
    pub fn record(&mut self, access: &Access) -> usize {
        let (class, typical_gap) = self.classify(access);
        let now = access.tick as u32;
        let wait = self.waits.entry(access.object);
        if let Some(account) = wait.account() {
            let pending = &mut self.accounts[account].pending;
            book(pending, wait, now);
            pending[wait.booked.bin()].returns += u32::from(access.count > 1);
        }
        let account = self.account(class).unwrap_or_else(|| self.open(class));
        self.waits[access.object] = Wait {
            since: now,
            typical_gap,
            booked: AgePoint::default(),
            account: account as u16 + 1,
        };
        account
    }

    /// Ends an object's wait without a verdict.
    pub fn forget(&mut self, object: ObjectId, now: u32) {
        if let Some(account) = self.wait(object).account() {
            book(&mut self.accounts[account].pending, &mut self.waits[object], now);
            self.waits[object] = Wait::default();
        }
    }

    /// Books the waiting of the next few objects.
    pub fn sweep(&mut self, objects: u32, now: u32) {
        let known = self.waits.len() as u32;
        steps::count(objects as usize);
        for _ in 0..objects.min(known) {
            self.hand = if self.hand + 1 < known { self.hand + 1 } else { 0 };
            let wait = &mut self.waits[self.hand];
            if let Some(account) = wait.account() {
                book(&mut self.accounts[account].pending, wait, now);
            }
        }
    }

    /// Multiplies the totals by `keep`, and adds what is pending.
    pub fn settle(&mut self, keep: f32) {
        // A floor keeps old totals from sinking into subnormal floats, which are slow.
        let fade = |total: f32| if total < 1e-6 { 0.0 } else { total * keep };
        for account in &mut self.accounts {
            let mut passing = 0;
            for (age, entries) in std::mem::take(&mut account.pending).iter().enumerate().rev() {
                let waited = (passing + entries.steps) as f32 / f32::from(AGE_STEPS);
                account.exposure[age] = fade(account.exposure[age]) + waited;
                account.returns[age] = fade(account.returns[age]) + entries.returns as f32;
                passing += i64::from(entries.ends) * i64::from(AGE_STEPS);
            }
        }
    }

    #[inline]
    pub fn prefetch(&self, object: ObjectId) {
        self.waits.prefetch(object);
    }

    #[cold]
    fn open(&mut self, class: Class) -> usize {
        let (returns, exposure) = ([0.0; AGES], [0.0; AGES]);
        self.accounts.push(Account { class, returns, exposure, pending: Default::default() });
        self.account_of_class[class.number()] = self.accounts.len() as u16;
        self.accounts.len() - 1
    }
}

#[inline]
fn book(pending: &mut [Entries; AGES], wait: &mut Wait, now: u32) {
    let age = AgePoint::of(now.wrapping_sub(wait.since)).max(wait.booked);
    for (point, sign) in [(wait.booked, -1), (age, 1)] {
        let entries = &mut pending[point.bin()];
        entries.ends += sign;
        entries.steps += i64::from(sign) * i64::from(point.step());
    }
    wait.booked = age;
}
