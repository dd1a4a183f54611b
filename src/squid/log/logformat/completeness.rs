//! How much a logformat tells, and what it leaves unknown.

use super::codes::Role;
use super::compile::{Encoding, Pattern};
use super::strftime::{DateFormat, Item, Part};
use crate::squid::log::caveats::Caveat;

impl Pattern {
    /// The [`Self::worth`] of the native format, and a little more for being the fastest to read.
    pub const NATIVE_WORTH: u32 = 32 + 16 + 2 + 2 + 1;

    pub fn shows_queries(&self) -> bool {
        self.fields[self.url_field].role != Role::LoggedUrl
    }

    pub fn spells_exactly(&self) -> bool {
        let url = &self.fields[self.url_field];
        url.role == Role::LoggedUrl
            || url.role == Role::FullUrl && url.encoding != Encoding::Default
    }

    /// Whether it has all of the URL, perhaps but for the query.
    pub fn names_objects(&self) -> bool {
        let url = &self.fields[self.url_field];
        url.precision.is_none() && (url.role != Role::Path || self.has(&[Role::Host]))
    }

    pub fn worth(&self) -> u32 {
        let has_outcome = [Role::Tag, Role::Status, Role::Method].iter().all(|&it| self.has(&[it]));
        let merits = [
            (has_outcome && self.names_objects() && self.time_caveats().is_empty(), 32),
            (self.spells_exactly(), 16),
            (self.shows_queries() && self.names_objects(), 8),
            (self.has(&[Role::BodyBytes]), 4),
            (self.has(&[Role::ContentRange]), 1),
            (self.has(&[Role::ClientPragma]), 1),
            (self.has(&[Role::Subsecond, Role::Start]), 2),
            (self.has(&[Role::Elapsed]), 2),
        ];
        merits.into_iter().map(|(has, worth)| if has { worth } else { 0 }).sum()
    }

    /// Those that hold for every line. A missing host or zone shows in the lines themselves.
    pub fn find_caveats(&self) -> Vec<Caveat> {
        let needs: [(&[Role], _); 4] = [
            (&[Role::Tag], Caveat::NoResult),
            (&[Role::Status, Role::OriginStatus], Caveat::NoStatus),
            (&[Role::Method], Caveat::NoMethod),
            (&[Role::SentBytes, Role::BodyBytes], Caveat::RequestBytes),
        ];
        let lacking = needs.into_iter().filter(|(roles, _)| !self.has(roles)).map(|(_, it)| it);
        let is_cut = self.fields[self.url_field].precision.is_some();
        lacking.chain(is_cut.then_some(Caveat::CutUrls)).chain(self.time_caveats()).collect()
    }

    fn time_caveats(&self) -> Vec<Caveat> {
        match self.has(&[Role::Seconds, Role::Start]) {
            true => Vec::new(),
            false => self.date_caveats(self.date_role),
        }
    }

    /// Of local time and UTC, the one whose fields leave less open. The two are never mixed.
    pub fn fuller_date(&self) -> Role {
        let doubts = |role| {
            let caveats = self.date_caveats(role);
            (!self.has(&[role]), caveats.contains(&Caveat::NoDate), caveats.len())
        };
        if doubts(Role::LocalDate) < doubts(Role::UtcDate) {
            Role::LocalDate
        } else {
            Role::UtcDate
        }
    }

    fn date_caveats(&self, role: Role) -> Vec<Caveat> {
        let any = |holds: &dyn Fn(&DateFormat) -> bool| {
            self.fields.iter().any(|field| field.role == role && holds(&field.date))
        };
        if any(&|date| date.has(Item::Epoch)) {
            return Vec::new();
        }
        let gives = |parts: &[Part]| parts.iter().any(|&part| any(&|date| date.gives(part)));
        let has_day = gives(&[Part::Month]) && gives(&[Part::Day])
            || gives(&[Part::DayOfYear])
            || gives(&[Part::Weekday])
                && gives(&[Part::IsoWeek, Part::SundayWeek, Part::MondayWeek]);
        let has_year =
            gives(&[Part::Year, Part::YearInCentury, Part::WeekYear, Part::WeekYearInCentury]);
        let has_hour = gives(&[Part::Hour]) || gives(&[Part::Hour12]) && gives(&[Part::Afternoon]);
        let has_time = has_hour && gives(&[Part::Minute]) && gives(&[Part::Second]);
        let doubts = [
            (!has_day, Caveat::NoDate),
            (has_day && !has_year, Caveat::NoYear),
            (!has_time, Caveat::CoarseTime),
        ];
        doubts.into_iter().filter_map(|(holds, caveat)| holds.then_some(caveat)).collect()
    }
}
