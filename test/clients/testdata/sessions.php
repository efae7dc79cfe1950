<?php
[, $port, $phase, $password] = $argv;
set_error_handler(fn ($level, $message) => throw new Exception($message));
ini_set('session.save_handler', 'memcached');
ini_set('session.save_path', "127.0.0.1:$port");
if ($password !== '') {
    ini_set('memcached.sess_sasl_username', 'ann');
    ini_set('memcached.sess_sasl_password', $password);
}

// Each start takes the session's lock, so the second shows that the first gave it back.
session_id('visitor');
foreach ([$phase, 'read'] as $step) {
    session_start();
    if ($step === 'write') {
        $_SESSION['basket'] = ['apples' => 3];
    } elseif ($_SESSION['basket'] !== ['apples' => 3]) {
        throw new Exception('the session has changed');
    }
    session_write_close();
}
echo "done\n";
