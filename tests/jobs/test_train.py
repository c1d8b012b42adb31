from tiedstate.jobs.train import TrainingData


def test_a_fraction_of_the_development_set_leaves_the_training_set_as_it_is(synthetic):
    def corpora(**keys):
        return TrainingData(train=synthetic.train, dev=synthetic.test, split_seed=3, **keys).corpora(seed=0)

    (train, dev), (same_train, half) = corpora(), corpora(dev_fraction=0.5)
    assert same_train == train
    assert set(half.utterances) < set(dev.utterances)
    assert len(half.utterances) == (len(dev.utterances) + 1) // 2
