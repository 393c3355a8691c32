//! Tests of the whole RTI, one module to a topic. They form one program, so it is linked once and
//! its tests can share a cluster.

mod advisories;
mod cases;
mod certificates;
mod clusters;
mod conformance;
mod declarations;
mod eviction;
mod federations;
mod fencing;
mod harness;
mod limits;
mod management;
mod modules;
mod names;
mod objects;
mod ownership;
mod partitions;
mod passwords;
mod points;
mod pressure;
mod programs;
mod random;
mod regions;
mod saves;
mod sessions;
mod status;
mod support;
mod thrift;
mod time;
mod transportation;
mod transports;
mod variants;
mod vendors;
