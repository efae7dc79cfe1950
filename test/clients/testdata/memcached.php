<?php
[, $protocol, $port, $phase, $password] = $argv;
$client = new Memcached();
$client->setOption(Memcached::OPT_BINARY_PROTOCOL, $protocol === 'binary');
$client->setOption(Memcached::OPT_COMPRESSION, false);
$client->setOption(Memcached::OPT_POLL_TIMEOUT, 30000);
if ($password !== '') {
    $client->setSaslAuthData('ann', $password);
}
$client->addServer('127.0.0.1', (int) $port);

function check(string $what, bool $holds): void
{
    global $client;
    if (!$holds) {
        throw new Exception("$what: {$client->getResultMessage()}");
    }
}

$values = ['text' => 'hello', 'float' => 1.5, 'array' => ['a' => [1, true]], 'large' => str_repeat('0123456', 100000)];
if ($phase === 'write') {
    check('setMulti', $client->setMulti($values, 9000));
    check('add', !$client->add('text', 'other'));
    check('touch', $client->touch('text', 9000));
    check('increment', $client->set('count', 40) && $client->increment('count', 2) === 42);
    check('delete', $client->set('deleted', 1) && $client->delete('deleted'));
    check('too large', !$client->set('refused', str_repeat('x', 2000000)) && $client->getResultCode() === Memcached::RES_E2BIG);
    exit("done\n");
}
check('getMulti', $client->getMulti([...array_keys($values), 'deleted', 'refused']) === $values);
$count = $client->get('count', null, Memcached::GET_EXTENDED);
check('cas', $count['value'] === 42 && $client->cas($count['cas'], 'count', 42) && !$client->cas($count['cas'], 'count', 0));
check('getVersion', array_values($client->getVersion()) === ['1.6.45']);
check('getStats', array_values($client->getStats())[0]['curr_items'] === 5);
if ($protocol === 'text') {
    check('getAllKeys', count($client->getAllKeys()) === 5);
}
echo "done\n";
