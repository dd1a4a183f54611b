//! Moments on the command line: seconds since the epoch, or a date and time as people write them.

use std::str::FromStr;
use std::sync::LazyLock;

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Time};
use jiff::tz::{Offset, TimeZone};
use regex::{Captures, Regex};

use crate::units::parse_seconds;

const MONTHS: &str =
    "january february march april may june july august september october november december";
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";

/// As seconds since the epoch it would be in the year 5138, so it is milliseconds.
const MANY_SECONDS: f64 = 1e11;

/// Hours, minutes, seconds, am or pm, and an offset's sign, hours and minutes.
static CLOCK: LazyLock<Regex> = LazyLock::new(|| {
    let clock = r"(?:^|[\st,]|(?P<year>/\d{4}):)(?P<h>\d\d?)(?::(?P<m>\d\d)(?::(?P<s>\d\d(?:\.\d+)?))?\s*(?P<half>[ap]m)?|\s*(?P<bare>[ap]m))";
    Regex::new(&format!(r"{clock}\s*(?:(?:utc|gmt)?(?P<sign>[+-])(?P<oh>\d\d?):?(?P<om>\d\d)?)?"))
        .expect("a valid pattern")
});

/// In milliseconds since the epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct When(pub u64);

impl FromStr for When {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse(text, Timestamp::now(), &TimeZone::system()).map(Self).ok_or_else(|| {
            "this is no time that can be read: write seconds since the epoch, or one such as \
             \"2026-03-17 14:05\", \"17 Mar 14:05 UTC\", \"yesterday 14:05\" or \"2 days ago\""
                .to_owned()
        })
    }
}

/// What leaves out its year or its day means the latest such moment.
fn parse(text: &str, now: Timestamp, local: &TimeZone) -> Option<u64> {
    let text = text.trim().trim_matches(['[', ']', '|', '@']).to_ascii_lowercase();
    let now_ms = u64::try_from(now.as_millisecond()).ok()?;
    if text.chars().all(|c| c.is_ascii_digit() || c == '.') {
        let number: f64 = text.parse().ok()?;
        return Some((if number < MANY_SECONDS { number * 1000.0 } else { number }).round() as u64);
    }
    if let Some(seconds) = parse_seconds(text.trim_end_matches("ago")) {
        return Some(now_ms.saturating_sub(seconds.saturating_mul(1000)));
    } else if text == "now" {
        return Some(now_ms);
    }

    let clock = CLOCK.captures(&text);
    let (time, offset) = clock.as_ref().map_or(Some((Time::midnight(), None)), time_of)?;
    let rest = CLOCK.replace(&text, "$year ");
    let mut words = Vec::from_iter(rest.split([' ', ',', '/', '-', '.', '\t']));
    words.retain(|word| !["", "at", "on", "of"].contains(word));
    let mut take = |wanted: &dyn Fn(&str) -> bool| {
        words.iter().position(|word| wanted(word)).map(|at| words.remove(at))
    };
    let is_utc = take(&|word| ["z", "utc", "gmt"].contains(&word)).is_some();
    let zone = offset.or(is_utc.then_some(Offset::UTC)).map_or(local.clone(), TimeZone::fixed);
    // `date` prints the zone's name, which may be that of the other half of the year.
    let is_local = |word: &str| {
        let seasons = [0, 90, 180, 270].map(|days| now.as_second() - days * 86_400);
        let seasons = seasons.into_iter().filter_map(|it| Timestamp::from_second(it).ok());
        { seasons }.any(|at| local.to_offset_info(at).abbreviation().eq_ignore_ascii_case(word))
    };
    take(&is_local);
    let weekday = take(&|word| number_in(WEEKDAYS, word).is_some());

    let moment = |date: Date| zone.to_timestamp(DateTime::from_parts(date, time)).ok();
    let today = zone.to_datetime(now).date();
    let mut past = std::iter::successors(Some(today), |date| date.yesterday().ok()).take(4 * 366);
    let mut latest = |fits: &dyn Fn(Date) -> bool| {
        past.find(|&date| fits(date) && moment(date).is_some_and(|at| at <= now))
    };
    let date = match (&words[..], weekday.and_then(|word| number_in(WEEKDAYS, word))) {
        (["today"], None) => today,
        (["yesterday"], None) => today.yesterday().ok()?,
        ([] | ["last"], Some(day)) => latest(&|it| it.weekday().to_monday_one_offset() == day)?,
        ([], None) if clock.is_some() => latest(&|_| true)?,
        ([a, b], _) => {
            let wanted = month_and_day(a, b)?;
            latest(&|date| (date.month(), date.day()) == wanted)?
        }
        ([year, month, day], _) if year.len() == 4 && year.parse::<i16>().is_ok() => {
            let month = month.parse().ok().or(number_in(MONTHS, month))?;
            Date::new(year.parse().ok()?, month, day.parse().ok()?).ok()?
        }
        ([a, b, year], _) if year.len() == 4 => {
            let (month, day) = month_and_day(a, b)?;
            Date::new(year.parse().ok()?, month, day).ok()?
        }
        _ => return None,
    };
    moment(date)?.as_millisecond().try_into().ok()
}

fn time_of(clock: &Captures<'_>) -> Option<(Time, Option<Offset>)> {
    let text = |name| clock.name(name).map(|found| found.as_str());
    let number = |name| text(name).map_or(Some(0.0), |it| it.parse::<f64>().ok());
    let hour = match (number("h")? as i8, text("half").or(text("bare"))) {
        (hour, None) => hour,
        (hour @ 1..=12, Some(half)) => hour % 12 + if half == "pm" { 12 } else { 0 },
        _ => return None,
    };
    let seconds = number("s")?;
    let nanoseconds = (seconds.fract() * 1000.0).round().min(999.0) as i32 * 1_000_000;
    let time = Time::new(hour, number("m")? as i8, seconds as i8, nanoseconds).ok()?;
    let east = (number("oh")? * 3600.0 + number("om")? * 60.0) as i32;
    let offset = text("sign").map(|it| Offset::from_seconds(if it == "-" { -east } else { east }));
    Some((time, offset.transpose().ok()?))
}

/// The month must be named: 03/04 is a different day in different countries.
fn month_and_day(a: &str, b: &str) -> Option<(i8, i8)> {
    let read = |month, day: &str| {
        let day = ["st", "nd", "rd", "th"].iter().fold(day, |day, end| day.trim_end_matches(end));
        Some((number_in(MONTHS, month)?, day.parse().ok()?))
    };
    read(a, b).or_else(|| read(b, a))
}

/// The place, from 1, of the name that `word` is or abbreviates.
fn number_in(names: &str, word: &str) -> Option<i8> {
    let at = names.split(' ').position(|name| word.len() >= 3 && name.starts_with(word))?;
    Some(at as i8 + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Tuesday 17 March 2026, 14:05 in Berlin.
    const MOMENT: u64 = 1_773_752_700;

    /// It is a day and an hour later.
    fn read(text: &str) -> Option<u64> {
        let berlin = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        parse(text, Timestamp::from_second(MOMENT as i64 + 25 * 3600).unwrap(), &berlin)
    }

    #[test]
    fn one_moment_is_read_however_it_is_written() {
        let forms = "1773752700; @1773752700.000; 1773752700000; 2026-03-17 14:05; 2026-03-17T14:05:00; \
            2026-03-17T13:05:00Z; 2026-03-17 13:05 UTC; 2026-03-17T08:05-05:00; 2026/03/17 14:05:00|; \
            [17/Mar/2026:13:05:00 +0000]; Tue Mar 17 14:05:00 CET 2026; Tue, 17 Mar 2026 13:05:00 GMT; \
            March 17th, 2026 at 2:05 PM; 17 Mar 14:05; Mar 17 14:05; yesterday 14:05; Tuesday 14:05; \
            last tue 2:05pm; 25 hours ago; 25h; 2026-03-17 15:05 UTC+2; 2026-03-17 14:05:00.000000000 +0100";
        for form in forms.split("; ") {
            assert_eq!(read(form), Some(MOMENT * 1000), "{form}");
        }
    }

    #[test]
    fn what_is_left_out_is_midnight_or_the_latest_such_day() {
        let hours_later = |text| (read(text).unwrap() as i64 / 1000 - MOMENT as i64 + 300) / 3600;
        let read = ["2026-03-17", "today", "15:00", "4pm", "Mar 19"].map(hours_later);
        assert_eq!(read, [-14, 10, 25, 2, 34 - 365 * 24]);
    }

    #[test]
    fn what_is_unclear_is_refused() {
        let forms = "; soon; 03/04/2026; 2026-02-30; 2026-03-17 25:00; 13pm; 14:05 PST; 1969-01-01; 1.2.3; \
            2026-03-17 14; -5; utc";
        forms.split("; ").for_each(|form| assert_eq!(read(form), None, "{form}"));
    }
}
