-- Returns a fixed channel's {depth, milliseconds that its oldest message has waited}.
local stream = KEYS[1]

local oldest = redis.call('XRANGE', stream, '-', '+', 'COUNT', 1)[1]
if not oldest then return {0, 0} end
return {redis.call('XLEN', stream), math.max(0, clock() - string.match(oldest[1], '^%d+'))}
