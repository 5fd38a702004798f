from eigenmap.keywords import DocumentFrequencies, keywords

BACKGROUND = DocumentFrequencies.count(["order a new card", "card balance", "order pizza"] * 100)


def test_words_that_are_common_elsewhere_are_not_keywords():
    texts = ["my card is frozen abroad", "Frozen card!", "why is it frozen, abroad in 2024?"]
    assert keywords(texts, BACKGROUND) == ["frozen", "abroad"]


def test_a_word_that_every_text_has_is_no_keyword_however_few_the_texts():
    background = DocumentFrequencies.count(["dear sir, a refund", "dear sir, a parcel"] * 5)
    assert keywords(["dear sir, a refund"] * 5, background) == ["refund"]


def test_one_text_that_repeats_a_word_does_not_make_it_a_keyword():
    assert keywords(["spam " * 50, "refund now", "refund it", None, ""], BACKGROUND) == ["refund"]


def test_a_plural_is_not_listed_beside_its_singular():
    assert keywords(["fee fees", "fee", "fees and fee"], BACKGROUND) == ["fee"]


def test_scripts_without_spaces_or_with_vowel_signs_give_whole_words():
    assert keywords(["我要退款", "退款失败", "退款"], BACKGROUND) == ["退款"]
    assert keywords(["मेरा खाता", "खाता बंद"], BACKGROUND) == ["खाता"]
