-- Publishes a group's message, and returns the fixed channels that are members of the group.
local channels = KEYS[1]
local topic, message = ARGV[1], ARGV[2]

redis.call('PUBLISH', topic, message)
if redis.call('EXISTS', channels) == 0 then return {} end
return redis.call('ZRANGEBYSCORE', channels, clock(), '+inf')
