-- Publishes groups' messages, given as pairs of topic and message. Returns {position, channels} for
-- each whose group has fixed channels. A group's keys are its topic and a suffix.
local keys = {}
for i = 1, #ARGV, 2 do
  redis.call('PUBLISH', ARGV[i], ARGV[i + 1])
  keys[#keys + 1] = ARGV[i] .. ':channels'
end
if redis.call('EXISTS', unpack(keys)) == 0 then return {} end

local now, enrolled = clock(), {}
for position, key in ipairs(keys) do
  local channels = redis.call('ZRANGEBYSCORE', key, now, '+inf')
  if #channels > 0 then enrolled[#enrolled + 1] = {position - 1, channels} end
end
return enrolled
