const assert = require('node:assert/strict');
const memjs = require('memjs');

const [port, phase, password] = process.argv.slice(2);
const login = password ? `ann:${password}@` : '';
const client = memjs.Client.create(`${login}127.0.0.1:${port}`, { timeout: 30, conntimeout: 30, retries: 1 });
const large = '0123456'.repeat(100000);
const get = async (key) => (await client.get(key)).value?.toString();

async function main() {
  if (phase === 'write') {
    assert(await client.set('large', large, { expires: 9000 }));
    assert(await client.add('text', 'ab', {}));
    assert(!(await client.add('text', 'other', {})));
    assert(await client.append('text', 'c'));
    assert(await client.set('count', '40', {}));
    assert.equal((await client.increment('count', 2, {})).value, 42);
    assert(await client.set('deleted', 'x', {}));
    assert(await client.delete('deleted'));
  }
  // At once, so that the answers are matched by their opaque.
  assert.deepEqual(await Promise.all(['large', 'text', 'deleted', 'count'].map(get)), [large, 'abc', undefined, '42']);
  assert(await client.touch('text', 9000));
  console.log('done');
  process.exitCode = 0;
  client.close();
}

process.exitCode = 1; // in case an answer never comes
main();
