//! The types that mean the same on every PostgreSQL from 12 on, and so can cross in binary.

use serde::{Deserialize, Serialize};

/// A portable built-in type, by its OID. A value of any other type travels as [`Type::TEXT`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Type(u32);

macro_rules! types {
    ($($constant:ident $name:literal $oid:literal $array:literal,)*) => {
        impl Type {
            $(pub const $constant: Type = Type($oid);)*
        }
        /// Name, OID, and the array type's OID.
        const PORTABLE: &[(&str, u32, u32)] = &[$(($name, $oid, $array),)*];
    };
}

// Without its quotes, `bit` is a keyword that means a length of one.
types! {
    BOOL "bool" 16 1000,
    INT2 "int2" 21 1005,
    INT4 "int4" 23 1007,
    INT8 "int8" 20 1016,
    TEXT "text" 25 1009,
    VARCHAR "varchar" 1043 1015,
    BPCHAR "bpchar" 1042 1014,
    NUMERIC "numeric" 1700 1231,
    FLOAT4 "float4" 700 1021,
    FLOAT8 "float8" 701 1022,
    DATE "date" 1082 1182,
    TIME "time" 1083 1183,
    TIMETZ "timetz" 1266 1270,
    TIMESTAMP "timestamp" 1114 1115,
    TIMESTAMPTZ "timestamptz" 1184 1185,
    INTERVAL "interval" 1186 1187,
    BYTEA "bytea" 17 1001,
    UUID "uuid" 2950 2951,
    JSON "json" 114 199,
    JSONB "jsonb" 3802 3807,
    INET "inet" 869 1041,
    CIDR "cidr" 650 651,
    MACADDR "macaddr" 829 1040,
    MACADDR8 "macaddr8" 774 775,
    BIT "\"bit\"" 1560 1561,
    VARBIT "varbit" 1562 1563,
    MONEY "money" 790 791,
    OID "oid" 26 1028,
    PG_LSN "pg_lsn" 3220 3221,
    POINT "point" 600 1017,
    LSEG "lseg" 601 1018,
    PATH "path" 602 1019,
    BOX "box" 603 1020,
    POLYGON "polygon" 604 1027,
    LINE "line" 628 629,
    CIRCLE "circle" 718 719,
    TSVECTOR "tsvector" 3614 3643,
    TSQUERY "tsquery" 3615 3645,
    INT4RANGE "int4range" 3904 3905,
    INT8RANGE "int8range" 3926 3927,
    NUMRANGE "numrange" 3906 3907,
    TSRANGE "tsrange" 3908 3909,
    TSTZRANGE "tstzrange" 3910 3911,
    DATERANGE "daterange" 3912 3913,
}

impl Type {
    pub fn from_oid(oid: u32) -> Option<Type> {
        PORTABLE.iter().any(|&(_, own, array)| oid == own || oid == array).then_some(Type(oid))
    }

    pub fn oid(self) -> u32 {
        self.0
    }

    /// The element type, if this is an array.
    pub fn element(self) -> Option<Type> {
        PORTABLE.iter().find(|entry| entry.2 == self.0).map(|entry| Type(entry.1))
    }

    /// The array type, unless this is one.
    pub fn array(self) -> Option<Type> {
        PORTABLE.iter().find(|entry| entry.1 == self.0).map(|entry| Type(entry.2))
    }

    /// The element type of an array, or else the type itself.
    pub fn scalar(self) -> Type {
        self.element().unwrap_or(self)
    }

    /// The name in `pg_catalog`, as SQL.
    pub fn name(self) -> String {
        let found = PORTABLE.iter().find(|entry| entry.1 == self.0 || entry.2 == self.0);
        let &(name, oid, _) = found.expect("a Type is made only from this table");
        if oid == self.0 { name.to_owned() } else { format!("{name}[]") }
    }

    pub fn is_integer(self) -> bool {
        matches!(self, Type::INT2 | Type::INT4 | Type::INT8)
    }

    pub fn is_float(self) -> bool {
        matches!(self, Type::FLOAT4 | Type::FLOAT8)
    }

    pub fn is_number(self) -> bool {
        self.is_integer() || self.is_float() || self == Type::NUMERIC
    }

    pub fn is_datetime(self) -> bool {
        matches!(self, Type::DATE | Type::TIMESTAMP | Type::TIMESTAMPTZ)
    }

    /// Whether the range of a join's keys is found for it. Each such type is stored as a signed integer.
    pub fn is_ranged(self) -> bool {
        self.is_integer() || self.is_datetime()
    }

    pub fn is_string(self) -> bool {
        matches!(self, Type::TEXT | Type::VARCHAR | Type::BPCHAR)
    }

    pub fn is_collatable(self) -> bool {
        self.scalar().is_string()
    }

    /// Equal values of the types of one family have the same hash. `None` if the type has no hash function.
    pub fn hash_family(self) -> Option<Type> {
        use Type as T;
        const HASHED: &[Type] =
            &[T::BOOL, T::BPCHAR, T::NUMERIC, T::TIME, T::TIMETZ, T::INTERVAL, T::BYTEA, T::UUID, T::JSONB, T::INET];
        let family = match self.scalar() {
            scalar if scalar.is_integer() => Type::INT8,
            scalar if scalar.is_float() => Type::FLOAT8,
            Type::TEXT | Type::VARCHAR => Type::TEXT,
            scalar if scalar.is_datetime() || HASHED.contains(&scalar) => scalar,
            _ => return None,
        };
        Some(if self.element().is_some() { self } else { family })
    }

    /// Whether `INSERT` takes a value of this type for a column of type `target`.
    pub fn assigns_to(self, target: Type) -> bool {
        const FAMILIES: &[&[Type]] = &[
            &[Type::DATE, Type::TIMESTAMP, Type::TIMESTAMPTZ],
            &[Type::TIME, Type::TIMETZ],
            &[Type::TIME, Type::INTERVAL],
            &[Type::JSON, Type::JSONB],
            &[Type::INET, Type::CIDR],
            &[Type::MACADDR, Type::MACADDR8],
            &[Type::BIT, Type::VARBIT],
            &[Type::NUMERIC, Type::MONEY],
            &[Type::INT4, Type::INT8, Type::OID],
            &[Type::PATH, Type::POLYGON],
        ];
        if let (Some(from), Some(to)) = (self.element(), target.element()) {
            return from.assigns_to(to);
        }
        self == target
            || target.is_string()
            || (self.is_number() && target.is_number())
            || FAMILIES.iter().any(|family| family.contains(&self) && family.contains(&target))
            || matches!(
                (self, target),
                (Type::TIMESTAMP | Type::TIMESTAMPTZ, Type::TIME)
                    | (Type::TIMESTAMPTZ, Type::TIMETZ)
                    | (Type::INT4 | Type::INT8, Type::MONEY)
                    | (Type::INT2, Type::OID)
                    | (Type::POINT, Type::BOX)
                    | (Type::BOX, Type::POLYGON)
            )
    }
}
