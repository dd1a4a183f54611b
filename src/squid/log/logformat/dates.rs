//! Turns the parts of a logged date into a moment. What they leave open, such as the year or which
//! of two equal hours is meant when summer time ends, is decided by the line before.

use jiff::civil::{Date, Time};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{Span, Timestamp};

use super::strftime::{DateParts, Part, offset_seconds};

/// How far the time may step back from one line to the next, as it does with several workers.
const DISORDER_SECONDS: i64 = 120;

/// A date with no year is sought this far, which reaches a 29 February.
const SEARCH_DAYS: i64 = 4 * 366;

/// Names that only one zone goes by, and their hours east of UTC.
const ZONE_NAMES: [(&str, i32); 30] = [
    ("UTC", 0),
    ("GMT", 0),
    ("WET", 0),
    ("WEST", 1),
    ("BST", 1),
    ("CET", 1),
    ("WAT", 1),
    ("CEST", 2),
    ("EET", 2),
    ("SAST", 2),
    ("CAT", 2),
    ("EEST", 3),
    ("MSK", 3),
    ("EAT", 3),
    ("PKT", 5),
    ("WIB", 7),
    ("HKT", 8),
    ("AWST", 8),
    ("JST", 9),
    ("KST", 9),
    ("AEST", 10),
    ("AEDT", 11),
    ("NZST", 12),
    ("NZDT", 13),
    ("EDT", -4),
    ("EST", -5),
    ("MDT", -6),
    ("MST", -7),
    ("PDT", -7),
    ("HST", -10),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Moment {
    pub seconds: u64,
    /// It is right only if Squid's zone is the one that was given.
    pub assumes_zone: bool,
}

/// `zone` is the one that the date was printed in, unless it says otherwise itself. `previous_ms`
/// is the time of the line before, or 0. `None` if there is no such date.
pub(super) fn resolve(parts: &DateParts<'_>, zone: &TimeZone, previous_ms: u64) -> Option<Moment> {
    let previous = (previous_ms > 0).then_some((previous_ms / 1000) as i64);
    let earliest = previous.map_or(i64::MIN, |seconds| seconds - DISORDER_SECONDS);
    let (hours, dates) = (hours(parts), dates(parts, zone, previous)?);
    let (minute, second) = (parts.get(Part::Minute), parts.get(Part::Second));
    // A leap second is printed as 60.
    let (minute, second) = (minute.unwrap_or(0), second.map_or(0, |it| it - i16::from(it == 60)));
    let mut found = None;
    // The readings are tried in order of time, and the first that does not step back is taken.
    for date in dates.into_iter().flatten() {
        for hour in hours.into_iter().flatten() {
            let [hour, minute, second] = [hour, minute, second].map(|it| it.min(99) as i8);
            let time = date.to_datetime(Time::new(hour, minute, second, 0).ok()?);
            let (offsets, assumes_zone) = offsets(parts, zone, time);
            for offset in offsets {
                let seconds = offset.to_timestamp(time).ok()?.as_second();
                found = Some(Moment { seconds: seconds.try_into().ok()?, assumes_zone });
                if seconds >= earliest {
                    return found;
                }
            }
        }
    }
    found
}

fn hours(parts: &DateParts<'_>) -> [Option<i16>; 2] {
    match (parts.get(Part::Hour), parts.get(Part::Hour12), parts.get(Part::Afternoon)) {
        (None, Some(hour), Some(afternoon)) => [Some(hour % 12 + 12 * afternoon), None],
        (None, Some(hour), None) => [Some(hour % 12), Some(hour % 12 + 12)],
        (hour, ..) => [hour.or(Some(0)), None],
    }
}

/// The offsets that `time` may have, that of the earlier moment first, and whether they are assumed.
fn offsets(
    parts: &DateParts<'_>,
    zone: &TimeZone,
    time: jiff::civil::DateTime,
) -> ([Offset; 2], bool) {
    let stated = parts.offset_seconds.or_else(|| offset_seconds(&mut { parts.zone_name }));
    if let Some(offset) = stated.and_then(|seconds| Offset::from_seconds(seconds).ok()) {
        return ([offset; 2], false);
    }
    let own = match zone.to_ambiguous_timestamp(time).offset() {
        AmbiguousOffset::Unambiguous { offset } => [offset; 2],
        AmbiguousOffset::Gap { before, .. } => [before; 2],
        AmbiguousOffset::Fold { before, after } => [before, after],
    };
    let is_logged = |name: &str| name.as_bytes().eq_ignore_ascii_case(parts.zone_name);
    let is_named = |offset: &Offset| {
        offset.to_timestamp(time).is_ok_and(|at| is_logged(zone.to_offset_info(at).abbreviation()))
    };
    let well_known = || {
        let (_, hours) = ZONE_NAMES.iter().find(|(name, _)| is_logged(name))?;
        Offset::from_seconds(hours * 3600).ok()
    };
    let named =
        (!parts.zone_name.is_empty()).then(|| own.into_iter().find(is_named).or_else(well_known));
    named.flatten().map_or((own, true), |offset| ([offset; 2], false))
}

/// The dates that fit, in order. There are several only if the parts say nothing of the day.
fn dates(
    parts: &DateParts<'_>,
    zone: &TimeZone,
    previous: Option<i64>,
) -> Option<[Option<Date>; 3]> {
    let in_century = |part| {
        Some(parts.get(Part::Century).unwrap_or(20).min(99) * 100 + parts.get(part)?.min(99))
    };
    let year = parts.get(Part::Year).or_else(|| in_century(Part::YearInCentury));
    if let (Some(year), Some(month), Some(day)) =
        (year, parts.get(Part::Month), parts.get(Part::Day))
    {
        let date = Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok()?;
        return Some([Some(date), None, None]);
    }
    let known =
        previous.map_or_else(|| Some(Timestamp::now()), |it| Timestamp::from_second(it).ok());
    let mut start = zone.to_datetime(known?).date();
    let after = |start: Date, days: i64| start.checked_add(Span::new().days(days)).ok();
    let names_day =
        [Part::Day, Part::DayOfYear, Part::Weekday].iter().any(|&it| parts.get(it).is_some());
    if !names_day {
        return Some(if previous.is_some() {
            [-1, 0, 1].map(|days| after(start, days))
        } else {
            [Some(start), None, None]
        });
    }
    let year = year.or(parts.get(Part::WeekYear)).or_else(|| in_century(Part::WeekYearInCentury));
    if let Some(year) = year.filter(|&year| year != start.year()) {
        start = Date::new(year, 7, 1).ok()?;
    }
    // The first line is of the past, though in another zone it may be tomorrow already.
    let is_first = previous.is_none() && year.is_none();
    let days = |step: i64| {
        if is_first {
            1 - step
        } else if step % 2 == 0 {
            -step / 2
        } else {
            step / 2 + 1
        }
    };
    let mut near = (0..2 * SEARCH_DAYS).filter_map(|step| after(start, days(step)));
    Some([Some(near.find(|&date| fits(parts, date))?), None, None])
}

fn fits(parts: &DateParts<'_>, date: Date) -> bool {
    let is = |part, value: &dyn Fn() -> i16| parts.get(part).is_none_or(|logged| logged == value());
    let weekday = || i16::from(date.weekday().to_sunday_zero_offset());
    is(Part::Day, &|| date.day().into())
        && is(Part::Month, &|| date.month().into())
        && is(Part::DayOfYear, &|| date.day_of_year())
        && parts.get(Part::Weekday).is_none_or(|logged| logged % 7 == weekday())
        && is(Part::Year, &|| date.year())
        && is(Part::YearInCentury, &|| date.year() % 100)
        && is(Part::WeekYear, &|| date.iso_week_date().year())
        && is(Part::WeekYearInCentury, &|| date.iso_week_date().year() % 100)
        && is(Part::IsoWeek, &|| date.iso_week_date().week().into())
        && is(Part::SundayWeek, &|| (date.day_of_year() + 6 - weekday()) / 7)
        && is(Part::MondayWeek, &|| (date.day_of_year() + 6 - (weekday() + 6) % 7) / 7)
}
