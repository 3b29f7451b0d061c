-- Opening the record, and bringing its clock up to the present. `mod.rs` describes its fields.

local VERSION = 1

-- If nobody has called for this long, Redis may have been away.
local SILENCE = 100000

-- Some servers put the script's name and line before an error's code, and some do not name a forbidden command.
local function error_of(command, text)
    return redis.error_reply((string.match(text, '%-(%u+ .*)') or text) .. " (the script's " .. command .. ')')
end

local has_time, time = pcall(function() return redis.call('TIME') end)
if not has_time then
    return error_of('TIME', type(time) == 'table' and time.err or time)
end
local now = time[1] * 1000000 + time[2]

local record = { born = now, now = now, paused = 0, kept = 0, meters = {}, replicas = {}, line = {} }
local stored = redis.pcall('GET', KEYS[1])
if type(stored) == 'table' then
    return error_of('GET', stored.err)
elseif stored then
    -- Any ASCII character reads as a number, so that is a version only if one table follows, and then the end.
    local _, offset, version = pcall(cmsgpack.unpack_one, stored)
    _, offset, record = pcall(cmsgpack.unpack_one, stored, offset)
    local is_record = type(version) == 'number' and type(record) == 'table' and offset == -1
    if not (is_record and version == VERSION and record.line) then
        return redis.error_reply('BATONFORMAT ' .. (is_record and version > VERSION and version or 'unknown'))
    end
end
record.ledgers, record.woke, record.shift = record.ledgers or {}, record.woke or record.born, record.shift or 0
local meters, replicas, line, ledgers = record.meters, record.replicas, record.line, record.ledgers

-- The clock may step back, as after a failover. Every moment in the record then moves back with it, so that it is as if
-- no time had passed since the last call. `born` names the record, and stays.
if now < record.now then
    local step = record.now - now
    local function move(part, ...)
        for _, field in ipairs({ ... }) do
            part[field] = part[field] and part[field] - step
        end
    end
    move(record, 'now', 'paused', 'kept', 'woke', 'slowed_until')
    for _, meter in pairs(meters) do
        move(meter, 'made', 'wanted', 'opened', 'since', 'at', 'due')
        local entries = meter.log or meter.lows
        for entry = 1, #entries, 2 do
            move(entries, entry)
        end
    end
    for _, replica in pairs(replicas) do
        move(replica, 'expires', 'offer_lapses', 'comes_back', 'open_until')
    end
    for _, ledger in pairs(ledgers) do
        move(ledger, 'at', 'called', 'expires', 'prepaid_at')
    end
    record.shift = record.shift + step
end
if now - record.now >= SILENCE then
    record.woke = now
end
record.now = now

-- A replica with other limits can empty a bucket, but not run it into a debt that would outlast the deploy.
local function charge(replica, measure, amount, moment)
    for name, meter in pairs(meters) do
        if meter.measure == measure and amount > 0 then
            -- A bucket's date never goes back.
            local at = math.max(moment, meter.at or moment)
            kind(meter).advance(meter, at)
            local is_foreign = kind(meter) == Bucket and not replica.capacities[name]
            local most = is_foreign and math.max(meter.debt, meter.capacity * meter.period)
            kind(meter).charge(meter, at, amount)
            meter.debt = most and math.min(meter.debt, most) or meter.debt
        end
    end
end

local function leave_line(id)
    for place = #line, 1, -1 do
        if line[place] == id then
            table.remove(line, place)
        end
    end
end
