//! The functions behind `muster.activity` and `muster.member_stats`, and what makes the coordinator forget.

use std::collections::HashMap;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use muster_coordinator::monitor::protocol::{Answer, Health, MemberStats, Question};
use muster_coordinator::protocol::{Reply, Request};

use super::array;
use crate::catalog;
use crate::executor::Link;
use crate::pg::{self, Call};
use crate::predict::history;

/// A coordinator that is not running has nothing to tell or to forget, so none is started.
fn ask(question: Question) -> Option<Answer> {
    let mut link = Link::over(crate::worker::try_connect()?);
    link.send(&Request::Monitor(question));
    match link.receive() {
        Reply::Monitor(answer) => Some(answer),
        _ => unreachable!("a question is answered as one"),
    }
}

fn seconds(time: SystemTime) -> String {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64().to_string()
}

fn ms(time: Duration) -> String {
    (time.as_micros() as f64 / 1000.0).to_string()
}

pub fn activity(call: Call) {
    let mut rows = call.rows();
    let Some(Answer::Activity(jobs)) = ask(Question::Activity(pg::database())) else { return };
    for job in jobs.iter().filter(|job| pg::may_observe(job.origin.role.into())) {
        let [waiting, reading] = [&job.waiting, &job.reading].map(|names| array(names.iter().map(|own| Some(&**own))));
        let counts = [job.done.into(), job.failed.into(), job.received.rows, job.received.bytes, job.spilled_bytes];
        let fields = [job.origin.pid.to_string(), seconds(job.started), waiting, reading];
        let fields: Vec<_> = fields.into_iter().chain(counts.map(|count| count.to_string())).collect();
        rows.push(&fields.iter().map(|field| Some(field.as_str())).collect::<Vec<_>>());
    }
}

pub fn member_stats(call: Call) {
    let (setup, mut rows) = (catalog::setup(), call.rows());
    let Some(Answer::Members(members)) = ask(Question::Members(pg::database())) else { return };
    let owners: HashMap<_, _> = setup.servers.iter().map(|server| (&server.name, server.owner)).collect();
    for MemberStats { name, tally, waiting, reading, idle_connections, host_connections, host_cap } in members {
        let Some(&owner) = owners.get(&name) else { continue };
        let health = tally.health.map(|health| match health {
            Health::Ok => "ok",
            Health::Unavailable => "unavailable",
            Health::Error => "error",
        });
        let time = |time: Duration| tally.last_ok.map(|_| ms(time));
        let fields = [
            Some(name.to_string()),
            health.map(str::to_owned),
            Some(waiting.to_string()),
            Some(reading.to_string()),
            Some(idle_connections.to_string()),
            Some(host_connections.to_string()),
            host_cap.map(|cap| cap.to_string()),
            Some(tally.visits.to_string()),
            Some(tally.errors.to_string()),
            Some(tally.received.rows.to_string()),
            Some(tally.received.bytes.to_string()),
            time(tally.total_time.div_f64((tally.visits - tally.errors).max(1) as f64)),
            time(tally.max_time),
            time(tally.last_time),
            tally.last_ok.map(seconds),
            tally.last_error.as_ref().map(|(when, _)| seconds(*when)),
            // An error may quote a value or a mapping's result.
            tally.last_error.as_ref().filter(|_| pg::may_observe(owner)).map(|(_, message)| message.clone()),
        ];
        rows.push(&fields.each_ref().map(Option::as_deref));
    }
}

pub fn reset_member_stats(call: Call) {
    ask(Question::Reset(pg::database(), call.optional_text(0)));
}

pub fn forget_member(call: Call) {
    let member = call.optional_text(0);
    if member.is_none() {
        history::remove(pg::database());
    }
    ask(Question::Forget(pg::database(), member));
}
