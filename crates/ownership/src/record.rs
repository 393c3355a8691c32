//! The arbiter's record of one object: its ledger, and a numbered channel to each shard involved.
//!
//! The record moves, and messages that follow it are passed on, so they can overtake each other.
//! The numbers put them back in order, as if the arbiter had stayed in one place.

use handles::{FederateHandle, ShardId};
use interest::IdSet;
use serde::{Deserialize, Serialize};

use crate::ledger::{Ledger, Tells};
use crate::terms::{Ask, Asked, Loose, Party, Posting, Release, Report, Told, Venue, shed};

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Record {
    pub venue: Venue,
    pub ledger: Ledger,
    channels: Vec<Channel>,
    early: Vec<Asked>,
    /// What those who could take it have been shown, without the tags.
    posted: Vec<Posting>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Channel {
    shard: ShardId,
    era: u32,
    heard: u32,
    told: u32,
}

/// What follows from some asks.
#[derive(Default)]
pub(crate) struct Rulings {
    pub told: Vec<(ShardId, Told)>,
    pub postings: Vec<Posting>,
}

/// Whether a message belongs to the present life of its channel. One from before a rebuild was
/// not counted in the rebuilt record, and acting on it could give an attribute a second owner.
pub(crate) fn is_current(message_era: u32, channel_era: u32) -> bool {
    #[cfg(test)]
    if crate::model::SKIPS_EPOCH_TEST.get() {
        return true;
    }
    message_era == channel_era
}

impl Record {
    /// What has been given up and not granted again, also by asks that are yet to be taken.
    pub fn loose(&self) -> impl Iterator<Item = &Loose> {
        self.ledger.loose().chain(self.early.iter().flat_map(|asked| asked.ask.loose()))
    }

    /// The record of an object that has never been traded, at its registrar's shard.
    pub fn first(
        venue: Venue,
        era: u32,
        shared: IdSet,
        holdings: Vec<(FederateHandle, IdSet)>,
    ) -> Self {
        let ledger = Ledger::new(0, shared, owners(venue.shard, holdings).collect());
        let channels = vec![Channel { shard: venue.shard, era, heard: 0, told: 0 }];
        Self { venue, ledger, channels, early: Vec::new(), posted: Vec::new() }
    }

    /// A record made from what every shard that knows the object has reported.
    pub fn rebuilt(venue: Venue, (all, shared): (IdSet, IdSet), reports: Vec<Report>) -> Self {
        let owners = reports.iter().flat_map(|report| owners(report.from, report.holdings.clone()));
        let mut ledger = Ledger::new(u64::from(venue.era) << 32, shared, owners.collect());
        let channel = |it: &Report| Channel { shard: it.from, era: venue.era, heard: 0, told: 0 };
        let channels = reports.iter().map(channel).collect();
        for Report { requests, offers, released, .. } in reports {
            for loose in released.into_iter().rev() {
                ledger.loosen(Loose { attributes: ledger.unaccounted(&loose.attributes), ..loose });
            }
            offers
                .into_iter()
                .for_each(|it| ledger.take(it.party, Ask::Offer(it), &mut Tells::new()));
            requests
                .into_iter()
                .for_each(|it| ledger.take(it.party, Ask::Acquire(it), &mut Tells::new()));
        }
        let previous = Party { federate: FederateHandle(0), shard: venue.shard };
        let attributes = ledger.unaccounted(&all);
        ledger.loosen(Loose {
            attributes,
            previous,
            how: Release::Left,
            tag: bytes::Bytes::new(),
            mark: 0,
        });
        Self { venue, ledger, channels, early: Vec::new(), posted: Vec::new() }
    }

    /// Every shard that has had to do with the object since the record was made.
    pub fn shards(&self) -> impl Iterator<Item = ShardId> {
        self.channels.iter().map(|channel| channel.shard)
    }

    /// Takes an ask, and those that waited for it.
    pub fn take(&mut self, asked: Asked, rulings: &mut Rulings) {
        let Asked { from, era, .. } = asked;
        let at = self.channels.iter().position(|it| it.shard == from).unwrap_or_else(|| {
            self.channels.push(Channel { shard: from, era, heard: 0, told: 0 });
            self.channels.len() - 1
        });
        if !is_current(era, self.channels[at].era) {
            return;
        }
        self.early.push(asked);
        while let Some(next) =
            self.early.iter().position(|it| (it.from, it.number) == (from, self.channels[at].heard))
        {
            self.channels[at].heard = self.channels[at].heard.wrapping_add(1);
            let (ask, mut tells) = (self.early.remove(next).ask, Tells::new());
            self.ledger.take(Party { federate: ask.federate(), shard: from }, ask, &mut tells);
            self.settle(tells, rulings);
        }
        shed(&mut self.early);
    }

    /// Settles the ledger. If the privilege has changed hands, `venue` says where the record goes.
    pub fn settle(&mut self, mut tells: Tells, rulings: &mut Rulings) {
        self.ledger.settle(&mut tells);
        for (Party { federate, shard }, tell) in tells {
            if let Some(channel) = self.channels.iter_mut().find(|it| it.shard == shard) {
                rulings
                    .told
                    .push((shard, Told { era: channel.era, number: channel.told, federate, tell }));
                channel.told = channel.told.wrapping_add(1);
            }
        }
        if !self.posted.is_empty() || self.ledger.may_post() {
            self.post(rulings);
        }
        let keeper = self.ledger.keeper();
        let Party { federate, shard } =
            keeper.unwrap_or(Party { federate: FederateHandle(0), shard: self.venue.shard });
        if (federate, shard) != (self.venue.keeper, self.venue.shard) {
            self.venue = Venue {
                term: self.venue.term.saturating_add(1),
                shard,
                keeper: federate,
                ..self.venue
            };
        }
    }

    fn post(&mut self, rulings: &mut Rulings) {
        let postings = self.ledger.postings();
        let bare = |it: &Posting| Posting { tag: bytes::Bytes::new(), ..it.clone() };
        let over =
            self.posted.iter().filter(|old| postings.iter().all(|it| it.serial != old.serial));
        rulings
            .postings
            .extend(over.map(|old| Posting { attributes: IdSet::new(), ..old.clone() }));
        rulings
            .postings
            .extend(postings.iter().filter(|it| !self.posted.contains(&bare(it))).cloned());
        self.posted = postings.iter().map(bare).collect();
    }
}

fn owners(
    shard: ShardId,
    holdings: Vec<(FederateHandle, IdSet)>,
) -> impl Iterator<Item = (Party, IdSet)> {
    holdings.into_iter().map(move |(federate, owned)| (Party { federate, shard }, owned))
}
