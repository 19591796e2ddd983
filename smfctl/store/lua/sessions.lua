-- Sessions, with everything that must change at the same instant as they do.
shares_reads = true

-- A read or a write is the steps of many sessions, which merge.c lists and has merged. A step's
-- function takes what its rows share with arg(), and the rows are the rest.
local function run_steps(actions, state)
  local first, final = position, last
  while position < final do
    local action = actions[ARGV[position + 1]]
    position = position + 2
    last = position + ARGV[position]
    local refusal = action and action(state)
    if refusal then
      return refusal
    end
    position = last
  end
  position, last = first, final
end

-- The first value of each row of two.
local function firsts()
  local values = {}
  for i = 1, (last - position) / 2 do
    values[i] = ARGV[position + 2 * i - 1]
  end
  return unpack(values)
end

-- A check returns a refusal or nothing. Effects run only when every check has passed, so a check
-- notes what its rows lay claim to, for the rows after them to see.
local checks, effects = {}, {}

local function claims_on(claims, key)
  claims[key] = claims[key] or {}
  return claims[key]
end

-- For rows of (field, id): the first other session that has one of the fields, or is about to.
local function rival(claims, key)
  local claimed, holders = claims_on(claims, key), r('HMGET', key, firsts())
  for i = 1, #holders do
    local field, id = ARGV[position + 2 * i - 1], ARGV[position + 2 * i]
    local holder = holders[i] or claimed[field]
    if holder and holder ~= id then
      return holder
    end
    claimed[field] = id
  end
end

-- For rows of ids.
local function refuse_if_any(key)
  for _, found in ipairs(r('HMGET', key, rest())) do
    if found then
      return refuse('EXISTS', 'the session exists')
    end
  end
end

function checks.put()
  return not fence() and fenced()
end

checks.delete = checks.put

-- The owner has found no such record in its own shard, which nobody else can write. These two look
-- wherever else one could be.
function checks.new(claims)
  local claimed = claims_on(claims, 'new')
  for at = position + 1, last do
    if claimed[ARGV[at]] then
      return refuse('EXISTS', 'the session exists')
    end
    claimed[ARGV[at]] = true
  end
  return refuse_if_any(P .. 'homes')
end

function checks.home()
  local home, _ = arg(), arg()
  return refuse_if_any(P .. 'sessions:' .. home)
end

function checks.network()
  if (once('network', 'HGET', P .. 'meta', 'network') or '0') ~= arg() then
    return refuse('FENCED', 'the network has just changed')
  end
end

function checks.member()
  local group = arg()
  for i, is_member in ipairs(r('SMISMEMBER', P .. 'members:' .. group, rest())) do
    if is_member == 0 then
      return refuse('REFUSED', ARGV[position + i] .. ' is not a member of group "' .. group .. '"')
    end
  end
end

function checks.seid(claims)
  return rival(claims, P .. 'seids') and refuse('FENCED', 'the SEID is in use')
end

function checks.unheld()
  local space = arg()
  while more() do
    if is_held(space, arg()) then
      return refuse('TAKEN', 'its address is live in a session that the store has lost')
    end
  end
end

function checks.take(claims)
  local space, _ = arg(), arg()
  local key, suspect = P .. 'addresses:' .. space, once('suspect', 'SRANDMEMBER', P .. 'suspect')
  if suspect then
    return refuse('AWAY', 'the store has lost data, and no address is given out until UPF "' ..
      suspect .. '" has been searched for live ones, or removed')
  end
  for at = position + 1, any_held() and last or 0, 2 do
    if is_held(space, ARGV[at]) and r('HEXISTS', key, ARGV[at]) == 0 then
      set_address(space, ARGV[at], '?')
    end
  end
  local holder = rival(claims, key)
  return holder and refuse('TAKEN', holder == '?' and 'a session that the store has lost' or holder)
end

function checks.vlan(claims)
  local holder = rival(claims, P .. 'vlans:' .. arg())
  return holder and refuse('TAKEN', holder)
end

-- Both share a fence and the command, if any, that marks their ids as dirty or as clean.
function effects.put()
  local shard, _, marking = arg(), arg(), arg()
  r('HSET', P .. 'sessions:' .. shard, rest())
  if marking ~= '' then
    r(marking, P .. 'dirty:' .. shard, firsts())
  end
end

function effects.delete()
  local shard, _, marking = arg(), arg(), arg()
  r('HDEL', P .. 'sessions:' .. shard, rest())
  if marking ~= '' then
    r(marking, P .. 'dirty:' .. shard, rest())
  end
end

function effects.home()
  local _, shard = arg(), arg()
  while more() do
    r('HSET', P .. 'homes', arg(), shard)
  end
end

function effects.drop_home()
  r('HDEL', P .. 'homes', rest())
end

function effects.free()
  local space = arg()
  while more() do
    local address, id = arg(), arg()
    if r('HGET', P .. 'addresses:' .. space, address) == id then
      set_address(space, address, nil, true)
    end
  end
end

function effects.take(moved)
  local space, smf = arg(), arg()
  r('HSET', P .. 'addresses:' .. space, rest())
  for at = position + 1, last, 2 do
    if mark_address(space, ARGV[at], true).owner ~= smf then
      moved[ARGV[at + 1]] = true
    end
  end
end

function effects.seid()
  r('HSET', P .. 'seids', rest())
end

effects.adopt_seid = effects.seid

function effects.drop_seid()
  while more() do
    local seid, id = arg(), arg()
    if r('HGET', P .. 'seids', seid) == id then
      r('HDEL', P .. 'seids', seid)
    end
  end
end

function effects.vlan()
  r('HSET', P .. 'vlans:' .. arg(), rest())
end

function effects.drop_vlan()
  r('HDEL', P .. 'vlans:' .. arg(), rest())
end

function effects.count()
  local kind, name, change, rows = arg(), arg(), arg(), arg()
  count(kind .. ':' .. name, change * rows)
end

function effects.due()
  local key = P .. 'due:' .. arg()
  while more() do
    local time, id = arg(), arg()
    if time == '' then
      r('ZREM', key, id)
    else
      r('ZADD', key, time, id)
    end
  end
end

function effects.event()
  for at = position + 1, last do
    publish('event', ARGV[at])
  end
end

-- A session's result is a mark, and 1 if an address came from a block that another SMF now owns.
function calls.write()
  local moved = {}
  local refusal = run_steps(checks, {})
  if refusal then
    return refusal
  end
  run_steps(effects, moved)
  local id, revision = unpack(mark())
  local results = {{id, revision, 0}}
  for session in pairs(moved) do
    results[#results + 1] = session
    results[#results + 1] = {id, revision, 1}
  end
  return results
end

-- The rows share the shard that their ids hash to. A session's result is its real shard, its
-- record, and 1 if it is dirty; or nothing.
function calls.read()
  local results, any_homes = {false}, r('EXISTS', P .. 'homes') == 1
  local function read()
    local home = arg()
    local shards = any_homes and r('HMGET', P .. 'homes', rest()) or {}
    for i, record in ipairs(r('HMGET', P .. 'sessions:' .. home, rest())) do
      local id, shard = ARGV[position + i], shards[i] or home
      if shards[i] then
        record = r('HGET', P .. 'sessions:' .. shard, id)
      end
      if record then
        results[#results + 1] = id
        results[#results + 1] = {shard, record, r('SISMEMBER', P .. 'dirty:' .. shard, id)}
      end
    end
  end
  run_steps({read = read})
  return results
end

-- Takes a DNN, its first VLAN, how many it has, and where to start looking. Returns 0 if none is free.
function calls.free_vlan()
  local key, first, total, start = P .. 'vlans:' .. arg(), arg(), tonumber(arg()), arg()
  for i = 0, total - 1 do
    local vlan = first + (start + i) % total
    if r('HEXISTS', key, vlan) == 0 then
      return vlan
    end
  end
  return 0
end

function calls.by_seid()
  return r('HGET', P .. 'seids', arg())
end

function calls.scan()
  return r('HSCAN', P .. 'sessions:' .. arg(), arg(), 'COUNT', 500)
end

function calls.scan_dirty()
  return r('SSCAN', P .. 'dirty:' .. arg(), arg(), 'COUNT', 500)
end

function calls.is_member()
  return r('SISMEMBER', P .. 'members:' .. arg(), arg())
end

-- For each UPF, the circumstances under which the shard's sessions on it were last looked over.
function calls.swept()
  return r('HGETALL', P .. 'swept:' .. arg())
end

function calls.set_swept()
  local shard = fence()
  if not shard then
    return fenced()
  end
  while more() do
    r('HSET', P .. 'swept:' .. shard, arg(), arg())
  end
  return 1
end
