-- Numbers, stores and publishes groups' messages. Each is three arguments: its topic, itself, and
-- "k" to keep it in the group's history or "s" to skip that, followed by any idempotency key.
-- Returns {{message's index, its group's fixed channels}, ...} and {{topic, cost, ttl}, ...}.
local KEY_MS, MAX_KEYS = 300000, 10000

local present, keyed = {}, false
for i = 1, #ARGV, 3 do
  present[#present + 1] = ARGV[i] .. ':channels'
  present[#present + 1] = ARGV[i] .. ':history'
  keyed = keyed or #ARGV[i + 2] > 1
end
if not keyed and redis.call('EXISTS', unpack(present)) == 0 then
  for i = 1, #ARGV, 3 do publish(ARGV[i], ARGV[i + 1]) end
  return {{}, {}}
end

local now, groups, enrolled, used = clock(), {}, {}, {}

-- Returns the message behind its stamp, "@<the position before it> <its own, if it is kept>\n".
local function stamped(topic, history, message, kept)
  local previous, previous_epoch = head_of(history), history.epoch
  if not kept then return '@' .. previous .. ' \n' .. message end
  local position = advance(history, now)
  history.bytes, history.grown = history.bytes + #message, true
  redis.call('XADD', topic .. ':events', position, 'after', previous_epoch, 'at', now, 'message', message)
  return '@' .. previous .. ' ' .. position .. '\n' .. message
end

for i = 1, #ARGV, 3 do
  local topic, message, kept, key = ARGV[i], ARGV[i + 1], ARGV[i + 2]:sub(1, 1) == 'k', ARGV[i + 2]:sub(2)
  local group = groups[topic] or {
    history = load_history(topic),
    channels = redis.call('ZRANGEBYSCORE', topic .. ':channels', now, '+inf'),
  }
  groups[topic] = group
  group.keyed = group.keyed or key ~= ''
  if key == '' or redis.call('ZADD', topic .. ':keys', 'NX', now, key) == 1 then
    publish(topic, group.history and stamped(topic, group.history, message, kept) or message)
    if #group.channels > 0 then enrolled[#enrolled + 1] = {(i - 1) / 3, group.channels} end
  end
end

for topic, group in pairs(groups) do
  if group.keyed then
    redis.call('ZREMRANGEBYSCORE', topic .. ':keys', '-inf', now - KEY_MS)
    redis.call('ZREMRANGEBYRANK', topic .. ':keys', 0, -MAX_KEYS - 1)
    redis.call('PEXPIRE', topic .. ':keys', KEY_MS)
  end
  if group.history then
    used[#used + 1] = {topic, save_history(topic, group.history, now), tonumber(group.history.ttl)}
  end
end
return {enrolled, used}
