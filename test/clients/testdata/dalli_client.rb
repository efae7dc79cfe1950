require 'dalli'

port, phase, password = ARGV
options = { socket_timeout: 30, compress: false }
options.update(username: 'ann', password: password) unless password.empty?
client = Dalli::Client.new("127.0.0.1:#{port}", options)
values = (1..200).to_h { |i| ["key#{i}", { number: i }] }.merge('large' => '0123456' * 100_000)

if phase == 'write'
  client.multi { values.each { |key, value| client.set(key, value, 9000) } }
  raise 'add' if client.add('key1', 'other')
  raise 'incr' unless client.incr('count', 1, 0, 40) == 40 && client.incr('count', 2) == 42
  raise 'delete' unless client.set('deleted', 1) && client.delete('deleted')
end

raise 'get_multi' unless client.get_multi(*values.keys, 'deleted') == values
raise 'gat' unless client.gat('key1', 9000) == values['key1']
raise 'touch' unless client.touch('key2', 9000)
raise 'cas' unless client.cas('key3') { |value| value }
raise 'count' unless client.decr('count', 0) == 42
raise 'version' unless client.version.values == ['1.6.45']
raise 'stats' unless client.stats.values.first['curr_items'] == '202'
puts 'done'
