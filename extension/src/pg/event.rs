//! The statement that has fired an event trigger.

use pgrx::pg_sys::{self, NodeTag, ObjectType};

use super::node::nodes;
use super::{Call, Node, text};

impl Call {
    /// `None` unless this call is an event trigger's.
    fn statement(self) -> Option<Node> {
        // SAFETY: the tag says what the context is.
        unsafe {
            let event = Node::of((*self.0).context)?.cast::<pg_sys::EventTriggerData>(NodeTag::T_EventTriggerData)?;
            Node::of(event.parsetree)
        }
    }

    /// If the statement drops that extension: whether with `CASCADE`.
    pub fn drops_extension(self, name: &str) -> Option<bool> {
        // SAFETY: the tag says what the statement is. An extension is named by a string node.
        unsafe {
            let statement = self.statement()?.cast::<pg_sys::DropStmt>(NodeTag::T_DropStmt)?;
            let mut names =
                nodes(statement.objects).into_iter().filter_map(|node| node.cast::<pg_sys::String>(NodeTag::T_String));
            let drops = statement.removeType == ObjectType::OBJECT_EXTENSION
                && names.any(|dropped| text::to_rust(dropped.sval) == name);
            drops.then_some(statement.behavior == pg_sys::DropBehavior::DROP_CASCADE)
        }
    }

    /// If the statement renames a `server` or a `schema`: which, and its old name.
    pub fn renames(self) -> Option<(&'static str, String)> {
        // SAFETY: the tag says what the statement is, and the kind of object where its name is.
        unsafe {
            let statement = self.statement()?.cast::<pg_sys::RenameStmt>(NodeTag::T_RenameStmt)?;
            match statement.renameType {
                ObjectType::OBJECT_SCHEMA => Some(("schema", text::to_rust(statement.subname))),
                ObjectType::OBJECT_FOREIGN_SERVER => {
                    let name = Node::of(statement.object)?.cast::<pg_sys::String>(NodeTag::T_String)?;
                    Some(("server", text::to_rust(name.sval)))
                }
                _ => None,
            }
        }
    }
}
