-- Removes the oldest messages of a fixed channel. Returns {messages, expired, how many are left}.
local stream = KEYS[1]
local count = ARGV[1]

local now, messages, expired = clock(), {}, 0
for _, entry in ipairs(redis.call('XRANGE', stream, '-', '+', 'COUNT', count)) do
  local id, expires, message = entry[1], tonumber(entry[2][2]), entry[2][4]
  redis.call('XDEL', stream, id)
  if expires > now then messages[#messages + 1] = message else expired = expired + 1 end
end
return {messages, expired, redis.call('XLEN', stream)}
