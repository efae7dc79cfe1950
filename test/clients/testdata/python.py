import sys

from pymemcache.client.base import Client
from pymemcache.exceptions import MemcacheServerError

port, phase = int(sys.argv[1]), sys.argv[2]
client = Client(("127.0.0.1", port), timeout=30)
large, too_large = bytes(range(251)) * 3000, b"x" * 2_000_000
many = {f"key{i}": str(i).encode() for i in range(500)}

if phase == "write":
    # Stores are noreply by default, so a stray answer would show in a later call.
    client.set_many(many)
    client.set("large", large, expire=9000)
    client.set("lost", "old")
    client.set("lost", too_large)
    client.set("kept", "b")
    client.replace("kept", too_large)
    client.append("kept", "c")
    client.prepend("kept", "a")
    client.set("expired", "x", expire=-1)
    client.set("deleted", "x")
    client.delete("deleted")
    client.set("count", "40")
    assert client.incr("count", 2) == 42
    assert not client.add("count", "0", noreply=False)
    assert client.touch("count", 9000, noreply=False)
    client.set("token", client.gets("count")[1])
    try:
        client.set("refused", too_large, noreply=False)
        sys.exit("a value that is too large was stored")
    except MemcacheServerError as error:
        assert "too large" in str(error)

assert client.get_many(list(many) + ["lost", "expired", "deleted"]) == many
assert client.get("large") == large
assert client.get("kept") == b"abc"
assert client.cas("count", "42", client.get("token")) is True
assert client.cas("count", "0", client.get("token")) is False
client.set("token", client.gets("count")[1])
assert client.version() == client.stats()[b"version"] == b"1.6.45"
assert client.stats("settings")[b"maxbytes"] == 64 << 20
print("done")
