//! The statement that has fired an event trigger.

use pgrx::pg_sys::{self, NodeTag, ObjectType};

use super::node::nodes;
use super::{Call, Node, text};

/// A statement that creates a server, or renames a server, a schema or a wrapper.
pub enum Naming {
    NewServer { name: String, wrapper: String },
    Server { old: String, new: String },
    Schema { old: String },
    Wrapper { old: String },
}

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

    pub fn naming(self) -> Option<Naming> {
        let statement = self.statement()?;
        // SAFETY: the tags say what the statement is, and the kind of object where its name is.
        unsafe {
            if let Some(new) = statement.cast::<pg_sys::CreateForeignServerStmt>(NodeTag::T_CreateForeignServerStmt) {
                return Some(Naming::NewServer {
                    name: text::to_rust(new.servername),
                    wrapper: text::to_rust(new.fdwname),
                });
            }
            let statement = statement.cast::<pg_sys::RenameStmt>(NodeTag::T_RenameStmt)?;
            let old =
                || Some(text::to_rust(Node::of(statement.object)?.cast::<pg_sys::String>(NodeTag::T_String)?.sval));
            match statement.renameType {
                ObjectType::OBJECT_SCHEMA => Some(Naming::Schema { old: text::to_rust(statement.subname) }),
                ObjectType::OBJECT_FDW => Some(Naming::Wrapper { old: old()? }),
                ObjectType::OBJECT_FOREIGN_SERVER => {
                    Some(Naming::Server { old: old()?, new: text::to_rust(statement.newname) })
                }
                _ => None,
            }
        }
    }
}
