//! What one federate has sent and received, for the management object model.

use fabric::Reliability;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    UpdatesSent,
    ReflectionsReceived,
    InteractionsSent,
    InteractionsReceived,
    DirectedSent,
    DirectedReceived,
}

#[derive(Clone, Debug, Default)]
pub struct Tally {
    /// For each flow and class: reliable, and best effort.
    flows: [Vec<[u32; 2]>; 6],
    pub registered: u32,
    pub discovered: u32,
    pub deleted: u32,
    pub removed: u32,
}

impl Tally {
    #[inline]
    pub fn count(&mut self, flow: Flow, class: u32, how: Reliability) {
        self.add(flow, class, how, 1);
    }

    #[inline]
    pub fn add(&mut self, flow: Flow, class: u32, how: Reliability, more: u32) {
        let classes = &mut self.flows[flow as usize];
        if classes.len() <= class as usize {
            classes.resize(class as usize + 1, [0; 2]);
        }
        let count = &mut classes[class as usize][usize::from(how == Reliability::BestEffort)];
        *count = count.wrapping_add(more);
    }

    /// Each class with a count above zero.
    pub fn by_class(&self, flow: Flow, how: Reliability) -> impl Iterator<Item = (u32, u32)> {
        let counts = self.flows[flow as usize]
            .iter()
            .map(move |it| it[usize::from(how == Reliability::BestEffort)]);
        (0..).zip(counts).filter(|&(_, count)| count > 0)
    }

    pub fn total(&self, flow: Flow) -> u32 {
        self.flows[flow as usize].iter().flatten().fold(0, |sum, &count| sum.wrapping_add(count))
    }
}
