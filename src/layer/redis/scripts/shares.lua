-- nodes: when each lease runs out. sequences: each node's latest settlement.
-- totals: the slots taken under each key. shares: one node's part of those.
local nodes, descriptions, sequences, totals, shares = unpack(KEYS)
local node = ARGV[1]

local function count(hash, key, value)
  if value > 0 then redis.call('HSET', hash, key, value) else redis.call('HDEL', hash, key) end
end

local function counted(hash, key)
  return tonumber(redis.call('HGET', hash, key)) or 0
end

local function free_shares()
  local held = redis.call('HGETALL', shares)
  redis.call('DEL', shares)
  for i = 1, #held, 2 do count(totals, held[i], counted(totals, held[i]) - held[i + 1]) end
end
