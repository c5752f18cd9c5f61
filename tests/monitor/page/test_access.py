from tests.support.values import POINT, curve, store


def test_on_loopback_only_a_loopback_host_is_answered(serve):
    client = serve()
    for host in ["localhost", "LOCALHOST:9464", "localhost.", "127.0.0.1:80", "[::1]:9464"]:
        assert client.get("/", headers={"Host": host}).status_code == 200, host
    for host in ["example.org", "localhost.example.org", "127.0.0.1.example.org:9464", "[::2]", ""]:
        reply = client.get("/", headers={"Host": host})
        assert (reply.status_code, "Host: localhost" in reply.text) == (403, True), host


def test_off_loopback_with_no_password_the_remedy_is_given(serve):
    reply = serve(listen="0.0.0.0:9464").get("/")
    assert reply.status_code == 403
    assert "Set http.password" in reply.text


def test_a_password_guards_the_overview_and_the_curves_wherever_it_listens(serve, database):
    store(database, curve("2026-03-01T00:00", [1]))
    for listen in ["0.0.0.0:9464", "127.0.0.1:9464"]:
        client = serve(listen=listen, password="mot:de:passé")
        for path in ["/", f"/?point={POINT}"]:
            assert POINT in client.get(path, auth=("anyone", "mot:de:passé")).text
            for auth in [None, ("mot:de:passé", ""), ("anyone", "mot"), ("", "mot:de:passés")]:
                reply = client.get(path, auth=auth)
                assert (reply.status_code, POINT in reply.text) == (401, False)
                assert reply.headers["WWW-Authenticate"].startswith("Basic ")


def test_a_malformed_login_is_asked_for_again(serve):
    client = serve(listen="0.0.0.0:9464", password="secret")
    for header in [b"Basic", b"Basic a", b"Basic \xe9\xe9\xe9\xe9", b"Bearer OnNlY3JldA=="]:
        assert client.get("/", headers={"Authorization": header}).status_code == 401
    right = {"Authorization": "basic OnNlY3JldA==", "Host": "metering.example.org"}
    assert client.get("/", headers=right).status_code == 200
