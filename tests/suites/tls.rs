//! TLS to members, with libpq's meaning of each option.

use std::sync::LazyLock;

use muster_tests::{Fleet, PASSWORD, Server, host};

/// `app` logs in by password, with or without TLS; `holder` only by certificate.
fn server() -> &'static Server {
    static SERVER: LazyLock<Server> = LazyLock::new(|| {
        let server = Server::start(&[]);
        server.admin().run("CREATE ROLE holder LOGIN");
        server.certify("ca", "ca", None);
        server.certify("other", "other", None);
        server.certify("server", "localhost", Some("ca"));
        server.certify("holder", "holder", Some("ca"));
        server.certify("forged", "holder", Some("other"));
        server.write("data/pg_hba.conf", "hostssl all holder all cert\nhost all app all scram-sha-256\n");
        server.configure(&[
            "ssl = on",
            "ssl_cert_file = '../server.crt'",
            "ssl_key_file = '../server.key'",
            "ssl_ca_file = '../ca.crt'",
        ]);
        server.stop();
        server.resume();
        server
    });
    &SERVER
}

const ENCRYPTED: &str = "SELECT ssl FROM g.t";

fn fleet() -> Fleet {
    let fleet = Fleet::new();
    fleet.call("add_member", &["a", "host=127.0.0.1 port=1"]);
    fleet.call("create_table", &["t", "ssl bool"]);
    fleet.call("map", &["t", "a", "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"]);
    fleet
}

/// In `options`, `@` stands for the directory of the certificates.
fn point(fleet: &Fleet, options: &str) {
    let options = options.replace('@', &format!("{}/", server().directory.display()));
    let usual = format!("hostaddr=127.0.0.1 host=localhost port={} dbname=postgres", server().port);
    fleet.call("alter_member", &["a", &format!("{usual} user=app password={PASSWORD} {options}")]);
}

#[test]
fn each_sslmode() {
    let fleet = fleet();
    for (options, encrypted) in [
        ("", "t"),
        ("sslmode=disable", "f"),
        ("sslmode=allow", "f"),
        ("sslmode=require", "t"),
        ("sslmode=require channel_binding=require", "t"),
        ("sslmode=verify-ca sslrootcert=@ca.crt host=elsewhere.invalid", "t"),
        ("sslmode=verify-full sslrootcert=@ca.crt", "t"),
    ] {
        point(&fleet, options);
        assert_eq!(fleet.hub.value(ENCRYPTED), encrypted, "{options}");
    }
}

#[test]
fn a_server_that_cannot_prove_itself_is_refused() {
    let fleet = fleet();
    for options in [
        "sslmode=verify-full sslrootcert=@ca.crt host=elsewhere.invalid",
        "sslmode=verify-full sslrootcert=@other.crt",
        "sslmode=verify-full",
        "sslmode=verify-ca sslrootcert=@missing.crt",
        "sslmode=require sslrootcert=@other.crt",
        "sslmode=disable channel_binding=require",
        &format!("sslmode=require port={}", host().port),
    ] {
        point(&fleet, options);
        fleet.hub.refused(ENCRYPTED).mentions(&["\"a\""]);
    }
}

#[test]
fn a_client_certificate_logs_in() {
    let fleet = fleet();
    point(&fleet, "user=holder password='' sslcert=@holder.crt sslkey=@holder.key");
    assert_eq!(fleet.hub.value(ENCRYPTED), "t");
    for options in ["user=holder", "user=holder sslcert=@forged.crt sslkey=@forged.key"] {
        point(&fleet, options);
        fleet.hub.refused(ENCRYPTED).mentions(&["\"a\""]);
    }
}
