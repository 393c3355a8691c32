//! Reads and merges HLA object models.
//!
//! [`Module::parse`] turns one file (1516-2000, 1516-2010 or 1516-2025 XML, or HLA 1.3 `.fed`)
//! into its declarations. [`Fom::merge`] adds a set of modules to a model and gives out handles:
//!
//! ```
//! use fom::{Fom, Limits, Module};
//!
//! let text = b"(FED (objects (class ObjectRoot (class Tank (attribute Fuel reliable receive)))))";
//! let module = Module::parse("tanks.fed", text, &Limits::default())?;
//! let fom = Fom::standard().merge(&[module])?;
//! let tank = fom.find_object_class("Tank").unwrap();
//! assert!(fom.find_attribute(tank, "Fuel").is_some());
//! # Ok::<(), fom::Error>(())
//! ```
//!
//! Nothing here opens a file or reads a clock, and the same input gives the same handles on every
//! machine.

mod code_pages;
mod declarations;
mod dtd;
mod encoding;
mod error;
mod fed;
mod mentions;
mod mim;
mod model;
mod module;
mod omt;
mod switches;
mod tables;
mod union;
mod xml;

pub use declarations::Order;
pub use error::{Error, ErrorKind, Limits};
pub use model::Fom;
pub use module::Module;
pub use switches::{ResignAction, Switches};
pub use tables::{
    Attribute, Counts, Dimension, InteractionClass, ObjectClass, Parameter, Transportation,
};
