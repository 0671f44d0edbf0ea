"""Words that say nothing about the rows, the unit or a factor. Any word missing here is reported."""


def word_set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# What a link, or either of its ends, may be called.
LINK_WORDS = word_set("""
    link links pair pairs node nodes user users cell cells site sites device devices station stations sensor sensors
    mote motes radio radios port id ids idx index no nr num number name names label labels unnamed
    row rows col cols column columns var rowname host hostname mac address location original variable
""")

# What the numbers may be called, apart from the words that set their scale.
VALUE_WORDS = word_set("""
    channel channels path coupling cross interference fading coefficient coefficients coeff response responses
    matrix table array value values val data beta alpha complex real imag imaginary re im
    sum average avg mean median measured estimated simulated normalised normalized of in and
    ratio unitless dimensionless raw est sim new old
""")

# Letters that stand for a channel, an index or a size. P, u and W are not among them.
SYMBOLS = word_set("a b c d g h i j k l m n q s x")

PROSE = word_set("""
    the an is are was were be all each every for with at on by as to from between per this these its
    one two three four five six eight ten
    sheet figure fig example test trial run experiment measurement measurements simulation simulations result results
    scenario setup network version date seed draw snapshot sample samples subchannel subchannels subcarrier band
    generated created exported saved given note notes remark remarks comment comments unit units scale large small
    rayleigh rician shadowing indoor outdoor urban rural los nlos wireless mimo siso ofdm lte wifi kxk nxn
    campus hall office lab room floor building
""")
