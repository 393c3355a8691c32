//! Finding the file's objects in the federation, and their owners. This changes nothing there.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use federate::*;

use crate::loans::{Item, Loan, Stage};
use crate::plan::{Object, Plan, Result};

type Found = BTreeMap<String, (ObjectInstanceHandle, ObjectClassHandle)>;

/// One loan for each object and owner.
pub fn survey<'a>(
    federate: &mut Federate,
    plan: &'a Plan,
    timeout: Duration,
) -> Result<Vec<Loan<'a>>> {
    subscribe(federate, plan)?;
    let found = discover(federate, plan, timeout)?;
    let mut unplaced = BTreeMap::new();
    for Object { name, class, values } in &plan.objects {
        let (handle, known) = found[&name.text];
        let listed = federate.get_object_class_handle(&class.text)?;
        let [actual, listed] = [known, listed].map(|it| federate.get_object_class_name(it));
        if !format!("{}.", actual?).starts_with(&format!("{}.", listed?)) {
            return Err(class.fault(format!("{} is not of this class", name.text)));
        }
        let mut attributes = Vec::new();
        for (attribute, value) in values {
            let item = Item {
                name: attribute,
                handle: federate.get_attribute_handle(known, &attribute.text)?,
                value,
            };
            attributes.push(item.handle);
            unplaced.insert((handle, item.handle), (&*name.text, known, item));
        }
        federate.query_attribute_ownership(handle, attributes)?;
    }
    let (deadline, mut loans) = (Instant::now() + timeout, Vec::new());
    while let Some((.., waiting)) = unplaced.values().next() {
        let answer = federate.wait_for(deadline.saturating_duration_since(Instant::now()), |it| {
            use Callback::*;
            matches!(it, InformAttributeOwnership { .. } | AttributeIsNotOwned { .. })
        });
        let (handle, attributes, owner) = match answer {
            Ok(Callback::InformAttributeOwnership {
                object_instance,
                attributes,
                federate: it,
            }) => (object_instance, attributes, Some(federate.get_federate_name(it)?)),
            Ok(Callback::AttributeIsNotOwned { object_instance, attributes }) => {
                (object_instance, attributes, None)
            }
            Ok(_) | Err(Error::TimedOut(_)) => {
                return Err(waiting.name.fault("no federate was found to own it"));
            }
            Err(error) => return Err(error.into()),
        };
        let placed =
            Vec::from_iter(attributes.iter().filter_map(|&it| unplaced.remove(&(handle, it))));
        if let Some(&(object, class, _)) = placed.first() {
            let items = placed.into_iter().map(|(.., item)| item).collect();
            loans.push(Loan { object, handle, class, owner, items, stage: Stage::Home });
        }
    }
    Ok(loans)
}

/// An object is discovered as the closest class that is listed, which may be another object's. So
/// each class is subscribed with every attribute in the file that it has.
fn subscribe(federate: &mut Federate, plan: &Plan) -> Result<()> {
    let (mut classes, mut names) = (BTreeSet::new(), BTreeSet::new());
    for Object { class, values, .. } in &plan.objects {
        let handle = federate.get_object_class_handle(&class.text);
        let handle = handle.map_err(|error| class.fault(error))?;
        classes.insert(handle);
        for (name, _) in values {
            federate.get_attribute_handle(handle, &name.text).map_err(|error| name.fault(error))?;
            names.insert(&name.text);
        }
    }
    let mut subscriptions = Vec::new();
    for class in classes {
        let own = names.iter().filter_map(|name| federate.get_attribute_handle(class, *name).ok());
        let attributes = Vec::from_iter(own);
        subscriptions.push((federate.get_object_class_name(class)?.len(), class, attributes));
    }
    // Subclasses first, or their instances would be discovered as the parent.
    subscriptions.sort();
    for (_, class, attributes) in subscriptions.into_iter().rev() {
        federate.subscribe_object_class_attributes(class, attributes)?;
    }
    Ok(())
}

fn discover(federate: &mut Federate, plan: &Plan, timeout: Duration) -> Result<Found> {
    let (deadline, mut found) = (Instant::now() + timeout, Found::new());
    for Object { name, class, .. } in &plan.objects {
        while !found.contains_key(&name.text) {
            let left = deadline.saturating_duration_since(Instant::now());
            let discovery =
                federate.wait_for(left, |it| matches!(it, Callback::DiscoverObjectInstance { .. }));
            match discovery {
                Ok(Callback::DiscoverObjectInstance {
                    object_instance,
                    object_class,
                    object_instance_name,
                    ..
                }) => found.insert(object_instance_name, (object_instance, object_class)),
                Ok(_) | Err(Error::TimedOut(_)) => {
                    let why = format!("no such {} was found in {timeout:?}", class.text);
                    return Err(name.fault(why));
                }
                Err(error) => return Err(error.into()),
            };
        }
    }
    Ok(found)
}
